"""First jobs by lottery, when people choose on what they would gain.

The point estimates are then biased, and the bounds hold. The plot is saved as first_jobs.png.
"""

import kinkframe_instruments as ki
import matplotlib.pyplot as plt

people = ki.simulate_lotteries(selection=1.0)
sets = ki.rebuild_choice_sets(people["choice"], people["position"], lotteries=people["lottery"])
point = ki.ChoiceSetIV().fit(
    sets.available, people["outcome"], choices=sets.choices, lotteries=people["lottery"]
)
bounds = ki.ChoiceSetBounds(outcome_range=(-3, 7), minimum_cell=20).fit(
    sets.available, people["outcome"], choices=sets.choices
)
print(point.summary(), point.first_stage(), bounds.summary(), bounds.cells(), sep="\n\n")

_, axes = plt.subplots(2, figsize=(7, 4.8), sharex=True, layout="constrained")
for design, ax in zip((point, bounds), axes, strict=True):
    design.plot(ax).plot([3, 2, 2.5, 1], range(4), "kx", zorder=5)
axes[0].set_xlabel("")
axes[1].set_xlabel("Mean outcome. Crosses mark the truth")
plt.savefig("first_jobs.png", dpi=90)
