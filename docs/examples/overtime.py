"""Bound the effect of overtime pay on simulated paychecks, and save the figure."""

import numpy as np

import kinkframe as kf

rng = np.random.default_rng(0)
firm = rng.integers(400, size=300_000)
without_overtime = 40 + 2 * rng.normal(size=400)[firm] + 7 * rng.normal(size=len(firm))
with_overtime = 0.9 * without_overtime + 1.2
hours = np.where(without_overtime < 40, without_overtime, np.maximum(with_overtime, 40))

design = kf.BunchingDesign(
    schedule=kf.Overtime(threshold=40, premium=1.5),
    model=kf.RankPreserving(),
    constraint=kf.BiLogConcave(),
).fit(np.round(8 * hours) / 8, clusters=firm)

print(design.summary())
print("True mean effect:", np.mean((without_overtime - with_overtime)[hours == 40]).round(3))

ax = design.plot()
ax.set_xlabel("Weekly hours")
ax.figure.savefig("overtime.png", dpi=130)
