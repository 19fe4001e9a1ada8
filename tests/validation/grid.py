"""Every bunching estimator at its default settings, across populations, kinks and data."""

import functools

import attrs
import numpy as np
from scipy import stats

import kinkframe as kf
from tests.support import INCOMES, NET_RATIO, bunch
from tests.validation.classic import Classic
from tests.validation.harness import Cell
from tests.validation.targets import CLASSIC


@attrs.frozen
class Humps:
    """In logs, an equal mixture of two normals. Up to 1.34 deviations out, it is bi-log-concave."""

    deviations: float = 1.3

    def rvs(self, size, random_state):
        centres = random_state.choice([-self.deviations, self.deviations], size)
        return 50_000 * np.exp(0.25 * random_state.normal(centres))


POPULATIONS = {
    "normal": stats.truncnorm(-4, np.inf, 50_000, 12_000),
    "log-normal": INCOMES,
    "Pareto": stats.pareto(2, scale=20_000),
    "gamma": stats.gamma(3, scale=15_000),
    "two humps": Humps(),
    "far humps": Humps(2.2),
}
CONSTRAINTS = {
    "bounds": None,
    "polynomial": "polynomial",
    "sieve": "sieve",
    "tobit": "conditional-normal",
}
OURS = ("bounds", "polynomial", "sieve")


@attrs.frozen
class Case:
    """A population at a threshold, and what happens to the data. ``breaks`` names who it fails."""

    population: str
    label: str
    kink: float = 50_000
    elasticity: float = 0.3
    size: int = 50_000
    step: float = 0
    blur: float = 0
    heaped: float = 0
    clusters: int = 0
    participation: float = 0
    frictions: float = 0
    window: object = "auto"
    breaks: tuple[str, ...] = ()
    with_tobit: bool = False
    draws: int = 200

    @property
    def schedule(self):
        return (
            kf.TaxNotch(self.kink, 0.1, 0.12) if self.frictions else kf.TaxKink(self.kink, 0.2, 0.4)
        )

    def draw(self, rng):
        population, groups = POPULATIONS[self.population], None
        if self.participation or self.frictions:
            model = kf.Isoelastic(self.elasticity, self.participation, self.frictions)
            return kf.simulate(self.schedule, model, population, self.size, rng)
        if self.clusters:
            groups = rng.integers(self.clusters, size=self.size)
            scores = 0.3 * rng.normal(size=self.clusters)[groups] + rng.normal(
                0, 0.91**0.5, self.size
            )
            y0 = population.ppf(stats.norm.cdf(scores))
        else:
            y0 = population.rvs(self.size, random_state=rng)
        y = bunch(y0, y0 * NET_RATIO**self.elasticity, self.kink)
        if self.blur:
            y = y + (y == self.kink) * rng.triangular(-self.blur, 0, self.blur, self.size)
        if self.step:
            y = np.round(y / self.step) * self.step
        if self.heaped:
            y = np.where(
                (rng.random(self.size) < self.heaped) & (y > 5000), np.round(y / 5000) * 5000, y
            )
        return kf.Sample.from_values(y, clusters=groups)

    def cells(self):
        estimators = [*OURS, *["tobit"] * self.with_tobit, CLASSIC]
        for name in estimators[1:3] if self.frictions else estimators:
            truth, model = {"elasticity": self.elasticity}, None
            if self.frictions:
                truth["friction_share"] = self.frictions
            if self.participation and name == "sieve":
                truth["participation_elasticity"] = self.participation
                model = kf.Isoelastic(participation="estimate")
            if name == CLASSIC:
                excluded = (
                    int(np.ceil(self.blur * 100 / self.kink)) if self.window and self.blur else 0
                )
                design = Classic(self.schedule, excluded, self.step or None)
            else:
                design = kf.BunchingDesign(
                    self.schedule, model, CONSTRAINTS[name], window=self.window
                )
            case = f"{self.population}, {self.label}"
            holds = name not in (*self.breaks, CLASSIC) and (
                name != "tobit" or self.population == "log-normal"
            )
            yield Cell(
                f"{case}: {name}",
                design,
                self.draw,
                truth,
                holds=holds,
                stream=case,
                labels={"case": case, "estimator": name},
                is_diagnosed=name != CLASSIC and not holds,
                draws=self.draws if holds else min(self.draws, 200),
            )


Headline = functools.partial(Case, draws=500)
CASES = [
    Headline("normal", "mode"),
    Case("normal", "tail", 72_000),
    Case("log-normal", "mode", 37_500),
    Headline("log-normal", "slope", 60_000),
    Headline("log-normal", "tail", 110_000),
    Headline("Pareto", "slope", 35_000),
    Case("Pareto", "tail", 90_000),
    Case("gamma", "rising slope", 18_000),
    Case("gamma", "slope"),
    Case("two humps", "mode", 35_000),
    Headline("two humps", "trough", 48_000),
    Headline("gamma", "no response", elasticity=0),
    Case("normal", "small response", 58_000, elasticity=0.03),
    Headline("log-normal", "large response", elasticity=1),
    Case("Pareto", "large response", 35_000, elasticity=1),
    Headline("gamma", "rounded", elasticity=0.1, step=1000),
    Case("log-normal", "diffuse", blur=2000, window=(48_000, 52_000)),
    Headline("gamma", "diffuse, automatic window", blur=2000),
    Headline("log-normal", "200 clusters", clusters=200),
    Headline("gamma", "notch", 40_000, elasticity=0.15, frictions=0.4),
    Headline("gamma", "participation", participation=3, breaks=("bounds", "polynomial")),
    Headline("log-normal", "n = 5,000", size=5000, with_tobit=True),
    Case("log-normal", "tail, n = 5,000", 110_000, size=5000, with_tobit=True),
    Case("Pareto", "n = 5,000", 35_000, size=5000, with_tobit=True),
    Headline("two humps", "n = 5,000", 48_000, size=5000, with_tobit=True),
    Headline("normal", "n = 500,000", 58_000, size=500_000),
    Case("two humps", "n = 500,000", 48_000, size=500_000),
    Case("gamma", "large response, n = 500,000", elasticity=1, size=500_000),
    Case(
        "gamma",
        "participation, n = 500,000",
        size=500_000,
        participation=3,
        breaks=("bounds", "polynomial"),
    ),
    Case("gamma", "diffuse, no window", blur=2000, window=None, breaks=OURS),
    Case("gamma", "heaps", elasticity=0.1, heaped=0.15),
    Case("far humps", "trough", 48_000, breaks=("bounds",)),
]


def cells():
    return [cell for case in CASES for cell in case.cells()]
