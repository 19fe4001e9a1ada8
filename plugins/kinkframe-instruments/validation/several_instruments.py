"""Monte Carlo studies of several instruments."""

import itertools

import kinkframe_instruments as ki
import numpy as np
import pandas as pd
from scoring import Scores, Truth

import kinkframe as kf

THREE = ["z1", "z2", "z3"]


def penalty(count: int) -> pd.DataFrame:
    """Compare the ACL with no penalty, a chosen one, and saturated two-stage least squares."""
    scores = Scores()
    designs = {
        "no penalty": ki.MultipleInstruments(),
        "auto, uncentred": ki.MultipleInstruments(penalty="auto", centre=False),
        "auto": ki.MultipleInstruments(penalty="auto"),
    }
    for population, truth in {"balanced": 10.0, "thin": 10.0, "opposed": 1.0}.items():
        for seed in range(count):
            people = ki.simulate_instruments(population, seed=seed)
            instruments = people.filter(like="z")
            for name, design in designs.items():
                design.fit(instruments, people["outcome"], treatment=people["treatment"])
                scores.add(f"{population}, {name}", design.results_, {"acl": truth})
                if design.penalty:
                    chosen = design.results_.choices["acl.penalty"]["value"]
                    scores.note(f"{population}, {name}", "no local minimum", chosen == 0)
            cell = instruments.to_numpy() @ 2 ** np.arange(instruments.shape[1])
            fitted = (np.bincount(cell, people["treatment"]) / np.bincount(cell))[cell]
            moments = np.cov([fitted, people["outcome"], people["treatment"]])[0]
            scores.note(f"{population}, 2SLS", "acl", moments[1] / moments[2], truth)
    return scores.table()


def parameters(count: int) -> pd.DataFrame:
    """Cover every parameter, the bounds and the compliers' outcomes."""
    wanted = [ki.ACL(), ki.SLATE("z1"), ki.SLATE("z3"), ki.SLATT(THREE), ki.SLATU(THREE)]
    wanted.append(ki.PTE("z1", at={"z2": 1, "z3": 1}))
    effects = 10, 111 / 13, 146 / 13, 859 / 72, 581 / 72, 3.5
    shares = 0.9, 0.325, 0.325, 0.45, 0.45, 0.25
    truths: dict[str, Truth] = {"ate": (7.9, 12.0), "att": (9.5375, 13.6375)}
    truths["atu"] = 6.2625, 10.3625
    for parameter, effect, share in zip(wanted, effects, shares, strict=True):
        truths |= {parameter.name: effect, f"{parameter.name}.share": share}
    # Compliers are groups 1 to 18, with Y(0) = kU and Y(1) = kU + k + V.
    k, v = np.arange(1, 19)[:, None], (np.arange(1000) + 0.5) / 1000
    below = {
        ("treated", 5.0): np.clip((5 - k - v) / k, 0, 1).mean(),
        ("treated", 15.0): np.clip((15 - k - v) / k, 0, 1).mean(),
        ("untreated", 5.0): np.clip(5 / k, 0, 1).mean(),
        ("untreated", 15.0): np.clip(15 / k, 0, 1).mean(),
    }
    scores, design = Scores(), ki.MultipleInstruments(wanted, outcome_range=(0, 41))
    for seed in range(count):
        people = ki.simulate_instruments(seed=seed)
        design.fit(people[THREE], people["outcome"], treatment=people["treatment"])
        scores.add("balanced", design.results_, truths)
        scores.add("balanced", design.complier_means(), {"treated": 14.75, "untreated": 4.75})
        for key, row in design.complier_distribution(grid=[5, 15]).iterrows():
            covered = row["ci_lower"] <= below[key] <= row["ci_upper"]
            scores.note("balanced", f"distribution {key}", row["value"], below[key], covered)
    return scores.table()


# Never, only z2, only z1, reluctant, eager and always, in the cells 00, 01, 10 and 11.
TAKES = np.array([[0, 0, 0, 0], [0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 1], [0, 1, 1, 1], [1] * 4])
GAINS = np.array([0.0, 1.0, 2.0, 3.0, -1.0, 0.5])
# Nobody is moved by z2 without z1, so one of the monotonicity inequalities binds.
SHARES = np.array([0.2, 0.0, 0.35, 0.25, 0.0, 0.2])


def _villages(seed: int, count: int, size: int, confounded: bool) -> pd.DataFrame:
    """Draw villages, which share their instruments, a shock, and sometimes a response group."""
    generator = np.random.default_rng(seed)
    village = np.repeat(np.arange(count), size)
    x = generator.integers(3, size=count) - 1
    on = generator.random((count, 2)) < 0.5 + 0.15 * confounded * x[:, None]
    shared = generator.choice(6, count, p=SHARES)[village]
    own = generator.choice(6, len(village), p=SHARES)
    group = np.where(generator.random(len(village)) < 0.3, shared, own)
    treatment = TAKES[group, (on @ [2, 1])[village]]
    noise = generator.uniform(-1, 1, count)[village] + generator.uniform(-1, 1, len(village))
    outcome = GAINS[group] * treatment + noise + confounded * x[village]
    people = pd.DataFrame(on[village].astype(int), columns=["z1", "z2"])
    return people.assign(village=village, x=x[village], treatment=treatment, outcome=outcome)


def clusters(count: int) -> pd.DataFrame:
    """Cover with clusters, covariates and strata, and find the monotonicity test's size."""
    compliers = SHARES[1:-1].sum()
    gain = SHARES[1:-1] @ GAINS[1:-1]
    known = gain + SHARES[-1] * GAINS[-1]
    moved = SHARES * (TAKES[:, 3] - TAKES[:, 1] + TAKES[:, 2] - TAKES[:, 0])
    truths: dict[str, Truth] = {"acl": gain / compliers, "acl.share": compliers}
    truths["ate"] = known - 3 * SHARES[0] - 6 * SHARES[-1], known + 6 * SHARES[0] + 3 * SHARES[-1]
    truths["slate[z1]"] = moved @ GAINS / moved.sum()
    groups: dict[str, Truth] = {"always_takers": 0.2, "never_takers": 0.2, "eager": 0.0}
    groups |= {"reluctant": 0.25, "only[z1]": 0.35, "only[z2]": 0.0}
    cases = {
        "200 clusters": (200, 10, None),
        "40 clusters": (40, 50, None),
        "covariate": (2000, 1, "covariates"),
        "strata": (2000, 1, "strata"),
        "covariate, 200 clusters": (200, 10, "covariates"),
    }
    scores = Scores()
    design = ki.MultipleInstruments([ki.ACL(), ki.SLATE("z1")], outcome_range=(-3, 6))
    for (case, (villages, size, control)), seed in itertools.product(cases.items(), range(count)):
        people = _villages(seed, villages, size, confounded=control is not None)
        columns = {control: people["x"]} if control else {}
        columns |= {"clusters": people["village"]} if size > 1 else {}
        try:
            design.fit(
                people[["z1", "z2"]], people["outcome"], treatment=people["treatment"], **columns
            )
        except (kf.DataError, kf.EstimationError):
            scores.note(case, f"refused sample {seed}", True)
            continue
        # Confounding correlates the instruments, but z2 is still on for half of everyone.
        scores.add(case, design.results_, truths)
        scores.add(case, design.response_groups(), groups)
        scores.add(case, design.complier_means(), {"treated": gain / compliers, "untreated": 0.0})
        scores.note(case, "monotonicity rejected", design.monotonicity_test().p_holm.min() < 0.05)
    return scores.table()
