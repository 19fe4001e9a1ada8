"""Time one equilibrium of 5,000 markets. Exit with status 1 if any takes 10 seconds."""

import sys
import time

import kinkframe_minimum_wage as km
import numpy as np

TARGET = 10.0
FULL = km.Oligopsony(
    households=[
        km.Household(mass=0.2, productivity=0.5, profit_share=0.0),
        km.Household(mass=0.5, productivity=1.0, profit_share=0.2),
        km.Household(mass=0.3, productivity=2.0, profit_share=0.8),
    ]
)
TAX = km.LogLinearTax(0.181, revenue_share=0.05)
MIXED = km.simulate_markets(5_000, max_firms=200)
LARGEST = km.Markets(np.random.default_rng(0).lognormal(0, 0.15, 1_000_000), [200] * 5_000)
CASES = {
    "1 to 200 firms, one household": (km.Oligopsony(), MIXED, km.LogLinearTax()),
    "1 to 200 firms, three households, tax": (FULL, MIXED, TAX),
    "200 firms, one household": (km.Oligopsony(), LARGEST, km.LogLinearTax()),
    "200 firms, three households, tax": (FULL, LARGEST, TAX),
}

slowest = 0.0
for name, (model, markets, tax) in CASES.items():
    # The median firm's wage puts many firms in each of the three regions.
    floor = km.solve(model, markets, 0, tax).firms()["wage"].median()
    wall, cpu = time.perf_counter(), time.process_time()
    equilibrium = km.solve(model, markets, floor, tax)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    regions = equilibrium.firms()["region"].value_counts(normalize=True).sort_index()
    print(
        f"{name}: {wall:.2f} s wall, {cpu:.2f} s CPU, residual {equilibrium.residual:.0e}, "
        f"regions {regions.round(2).tolist()}"
    )
    # Wall time also counts other programs, and CPU time other threads: a miss is a miss in both.
    slowest = max(slowest, min(wall, cpu))
print(f"Slowest: {slowest:.2f} s. Target: under {TARGET:g} s.")
sys.exit(int(slowest >= TARGET))
