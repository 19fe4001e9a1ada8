"""How often the 95% intervals hold the truth, over simulated panels."""

import kinkframe_overtime as ko
import numpy as np
import pandas as pd

import kinkframe as kf

PANELS, ELASTICITY, TRACKING = 100, 0.15, 0.25

population = ko.simulate_paychecks(400_000, 1, 5, elasticity=ELASTICITY, seed=PANELS)
hours, wanted, responds = (
    population["hours"],
    population["hours_without_rule"],
    ~population["customary"],
)
active, pay = (hours == 40) & responds, kf.Overtime().payment(hours)
adjusted = wanted * (pay / kf.Overtime(40, 2).payment(hours)) ** -ELASTICITY


def double_time(straight: "pd.Series[float]") -> float:
    """Return the mean change in hours, given those that firms want at straight time."""
    new = np.minimum(straight, np.maximum(40, straight * 2**-ELASTICITY))
    return float(((new - hours) * responds).mean())


truths = {
    ("bunching_mass", ""): active.mean(),
    ("buncher_ate", ""): wanted[active].mean() * (1 - 1.5**-ELASTICITY),
    ("elasticity", ""): ELASTICITY,
    ("rule_effect", "wages fixed"): (hours - wanted).mean(),
    ("rule_effect", "wages adjust"): (hours - wanted * (pay / hours) ** -ELASTICITY).mean(),
    ("double_time_effect", "wages fixed"): double_time(wanted),
    ("double_time_effect", "wages adjust"): double_time(adjusted),
}
rows = []
for seed in range(PANELS):
    paychecks = ko.simulate_paychecks(elasticity=ELASTICITY, tracking_share=TRACKING, seed=seed)
    study = ko.OvertimeStudy(methods=["time_off"], inference=kf.Bootstrap(200)).fit(paychecks)
    found = {key: (study.results_[f"time_off.{key[0]}"], truth) for key, truth in truths.items()}
    for degree in (1, 2):
        share = ko.wage_tracking_share(paychecks, degree=degree)
        found["wage_tracking_share", f"degree {degree}"] = (share, TRACKING)
    rows += [
        (*key, truth, each.lower, each.upper, each.ci[0] <= truth <= each.ci[1])
        for key, (each, truth) in found.items()
    ]
table = pd.DataFrame(rows, columns=["estimand", "case", "truth", "lower", "upper", "coverage"])
print(table.groupby(["estimand", "case"], sort=False).mean().round(3).to_string())
