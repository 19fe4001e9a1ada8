"""Untidy populations with a known elasticity, written in NumPy without the package's simulator."""

import attrs
import numpy as np

import kinkframe as kf


def incomes(rng, size):
    """A log-normal body with Pareto tails."""
    logs = 0.55 * rng.standard_normal(size) + rng.exponential(0.4, size)
    return 40_000 * np.exp(logs - rng.exponential(0.5, size))


def gamma(rng, size):
    return rng.gamma(3, 15_000, size)


def skewed(rng, size):
    return 65_000 * np.exp(2.2 * rng.standard_normal(size))


def narrow(rng, size):
    return 50_000 * np.exp(0.08 * rng.standard_normal(size))


def at_kink(types, threshold, rates, elasticity):
    above = types * ((1 - rates[1]) / (1 - rates[0])) ** elasticity
    return np.where(types <= threshold, types, np.maximum(above, threshold))


def at_notch(types, threshold, rates, elasticity):
    """Compare the notch with the best income above it, under an iso-elastic cost of effort."""
    keep, power = 1 - np.array(rates), 1 + 1 / elasticity
    above = np.maximum(types * (keep[1] / keep[0]) ** elasticity, threshold * (1 + 1e-12))
    with np.errstate(over="ignore", invalid="ignore"):
        effort = [keep[0] * types / power * (y / types) ** power for y in (threshold, above)]
        bunches = keep[0] * threshold - effort[0] >= keep[1] * above - effort[1]
    return np.where(types <= threshold, types, np.where(bunches, threshold, above))


# Errors in logs, of a given size.
ERRORS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "Laplace": lambda rng, n: rng.laplace(0, 0.5**0.5, n),
    "Student": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
    "uniform": lambda rng, n: rng.uniform(-1, 1, n),
    "above": lambda rng, n: rng.triangular(0, 0, 1, n),
    "below": lambda rng, n: -rng.exponential(1, n),
    "lopsided": lambda rng, n: rng.gamma(2, 0.5**0.5, n) - 0.7,
}


@attrs.frozen
class Population:
    """What people do at a threshold, and what then happens to their data.

    ``window`` is a well-chosen one, as log distances from the threshold. A share ``exact`` has
    no error, and if ``everyone`` is false only bunchers have any. ``heaps`` maps steps to the
    shares who round to them. ``sampled`` is the factor by which binned counts were scaled up.
    """

    name: str
    size: int = 100_000
    elasticity: float = 0.3
    rates: tuple[float, float] = (0.2, 0.4)
    threshold: float = 50_000
    types: object = incomes
    frictions: float | None = None
    error: tuple[str, float] | None = None
    everyone: bool = False
    exact: float = 0.0
    window: tuple[float, float] | None = None
    heaps: dict[float, float] = attrs.Factory(dict)
    zeros: float = 0.0
    losses: float = 0.0
    top_code: float = np.inf
    weight_spread: float = 0.0
    bin_width: float = 0.0
    sampled: int = 1

    @property
    def schedule(self):
        kind = kf.TaxKink if self.frictions is None else kf.TaxNotch
        return kind(self.threshold, *self.rates)

    @property
    def chosen_window(self):
        return self.window and tuple(self.threshold * np.exp(self.window))

    def outcomes(self, rng):
        size, types = self.size, self.types(rng, self.size)
        if self.frictions is None:
            y = at_kink(types, self.threshold, self.rates, self.elasticity)
        else:
            y = at_notch(types, self.threshold, self.rates, self.elasticity)
            y = np.where((y == self.threshold) & (rng.random(size) < self.frictions), types, y)
        if self.error:
            misses = (self.everyone | (y == self.threshold)) & (rng.random(size) >= self.exact)
            y = y * np.exp(misses * self.error[1] * ERRORS[self.error[0]](rng, size))
        y, luck = self.with_heaps(y, rng), rng.random(size)
        y = np.where(luck < self.zeros + self.losses, -rng.exponential(8_000, size), y)
        return np.minimum(np.where(luck < self.zeros, 0.0, y), self.top_code)

    def with_heaps(self, y, rng):
        habit, least = rng.random(len(y)), 0.0
        for step, share in self.heaps.items():
            rounds = (habit >= least) & (habit < least + share)
            y, least = np.where(rounds, np.round(y / step) * step, y), least + share
        return y

    def draw(self, rng):
        y = self.outcomes(rng)
        if self.bin_width:
            edges = np.append(np.arange(0, 200_001, self.bin_width), np.inf)
            counts = np.bincount(np.searchsorted(edges[1:-1], y), minlength=len(edges) - 1)
            return kf.Sample.from_bins(edges, self.sampled * counts)
        weights = np.exp(self.weight_spread * rng.standard_normal(self.size))
        return kf.Sample.from_values(y, weights if self.weight_spread else None)


SMALL = {"rates": (0.33, 0.39), "elasticity": 0.2}
NOTCH = {"rates": (0.1, 0.12), "elasticity": 0.15, "frictions": 0.4, "size": 50_000}
NESTED = {1_000: 0.15, 5_000: 0.08, 10_000: 0.04}
Of = Population
MESSY = [
    Of(
        "3% normal error", 30_000, 0.15, error=("normal", 0.03), everyone=True, window=(-0.09, 0.09)
    ),
    Of(
        "2% error, small kink", **SMALL, error=("normal", 0.02), everyone=True, window=(-0.06, 0.06)
    ),
    Of("Student error", 200_000, error=("Student", 0.03), everyone=True, window=(-0.15, 0.15)),
    Of("Laplace error", types=gamma, error=("Laplace", 0.015), window=(-0.06, 0.06)),
    Of("uniform error", 50_000, error=("uniform", 0.02), window=(-0.02, 0.02)),
    Of("peak above only", 200_000, 0.1, error=("above", 0.1), window=(0, 0.1)),
    Of("peak below only", types=gamma, error=("below", 0.015), window=(-0.09, 0)),
    Of("lopsided peak", error=("lopsided", 0.015), window=(-0.011, 0.08)),
    Of(
        "spike with shoulders",
        **SMALL,
        error=("normal", 0.04),
        everyone=True,
        exact=0.3,
        window=(-0.11, 0.11),
    ),
    Of("nested heaps", elasticity=0.1, heaps=NESTED),
    Of("sparse heaps, no response", 200_000, 0.0, heaps={25_000: 0.01}),
    Of("heaps beside the kink", threshold=48_000, heaps={5_000: 0.2}, window=(0, 0.042)),
    Of("zeros and losses", zeros=0.25, losses=0.05, threshold=90_000),
    Of("top code", types=gamma, top_code=75_000),
    Of("strong skew, no response", 36_000, 0.0, types=skewed),
    Of("strong skew, blur", types=skewed, error=("normal", 0.02), window=(-0.06, 0.06)),
    Of("narrow hump", 50_000, 0.1, types=narrow),
    Of("unequal weights", weight_spread=1.5),
    Of("coarse bins", 200_000, error=("normal", 0.02), bin_width=2_000, window=(-0.06, 0.06)),
    Of(
        "overdispersed bins",
        error=("normal", 0.02),
        bin_width=1_000,
        sampled=20,
        window=(-0.06, 0.06),
    ),
    Of(
        "blur, heaps, zeros, top code, weights",
        150_000,
        error=("normal", 0.02),
        exact=0.3,
        heaps=NESTED,
        zeros=0.15,
        top_code=150_000,
        weight_spread=0.7,
        window=(-0.06, 0.06),
    ),
    Of(
        "blur and heaps in overdispersed bins",
        200_000,
        error=("Laplace", 0.015),
        heaps={5_000: 0.05},
        bin_width=1_000,
        sampled=10,
        window=(-0.06, 0.06),
    ),
    Of("notch, peak below", **NOTCH, error=("below", 0.01), window=(-0.06, 0)),
    Of("notch, overshooting", **NOTCH, error=("normal", 0.005), window=(-0.015, 0.015)),
    Of("notch, heaps", **NOTCH, heaps={1_000: 0.2, 5_000: 0.15}),
    Of(
        "notch, blur, heaps, zeros, weights",
        **NOTCH,
        error=("below", 0.01),
        exact=0.4,
        heaps={1_000: 0.2},
        zeros=0.15,
        weight_spread=0.5,
        window=(-0.06, 0),
    ),
]
