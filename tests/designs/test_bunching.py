import pickle
from typing import ClassVar

import attrs
import numpy as np
import pytest

import kinkframe as kf
from tests.support import KINK, TAX, incomes

Y = incomes()


def design(*components, **options):
    return kf.BunchingDesign(TAX, *components, **{"inference": None, **options})


def test_names_defaults_and_objects_agree():
    explicit = design(kf.Isoelastic(), kf.BiLogConcave(scale="log"), kf.EdgeBounds()).fit(Y)
    assert design().fit(Y).results_ == explicit.results_
    assert design("isoelastic", "blc", "edge-bounds").fit(Y).results_ == explicit.results_
    assert set(design().fit(Y).results_.choices) - set(explicit.results_.choices) == {
        "model",
        "constraint",
        "scale",
        "estimator",
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "rank-preserving", "constraint": "monotone"}, "both edges.*Use BiLogConcave"),
        ({"schedule": kf.TaxKink(KINK, 0.4, 0.2)}, "non-convex kink at 50,000"),
        ({"schedule": kf.TaxNotch(KINK, 0.2, 0.4), "constraint": "blc"}, "notch at 50,000"),
        ({"model": kf.Isoelastic(participation="estimate")}, "participation=0"),
        ({"model": kf.Isoelastic(0.3)}, "elasticity='estimate'"),
        ({"schedule": kf.TaxKink(0, 0.2, 0.4)}, "non-positive value 0"),
        ({"window": (-1, 60_000)}, "non-positive value -1"),
    ],
)
def test_a_design_that_identifies_nothing_says_what_would_work(options, message):
    with pytest.raises(kf.IncompatibleDesignError, match=message):
        kf.BunchingDesign(**{"schedule": TAX, "estimator": "edge-bounds", **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (51_000, 52_000)}, "51,000 to 52,000 misses the threshold 50,000"),
        ({"window": (52_000, 48_000)}, "in that order"),
        ({"window": 2_000}, "window must be a list"),
        ({"window": (np.nan, 52_000)}, "finite number"),
        ({"constraint": "monotonic"}, "Did you mean 'monotone'"),
        ({"constraint": "lipschitz"}, r"Lipschitz\(constant=...\)"),
        ({"constraint": kf.Monotone}, r"Call it: Monotone\("),
        ({"model": kf.Monotone()}, "model must be a PotentialOutcomeModel"),
        ({"counterfactual_mass": 9}, "counterfactual_mass is 9.*pass 0.09"),
        ({"counterfactual_mass": "pto"}, "ShiftedKink"),
        ({"inference": 500}, "Bootstrap or None"),
        ({"threshold": 3}, "not in the schedule"),
    ],
)
def test_bad_settings_fail_at_construction(options, message):
    with pytest.raises(kf.SpecificationError, match=message):
        design(**options)


def test_data_that_would_be_ignored_are_refused():
    with pytest.raises(kf.DataError, match="clusters was passed beside a Sample"):
        design().fit(kf.Sample.from_values(Y), clusters=Y)
    with pytest.raises(kf.IncompatibleDesignError, match="does not use covariates"):
        design().fit(Y, covariates=Y)


def test_results_exist_only_after_a_fit_that_worked():
    fresh = design()
    assert not hasattr(fresh, "results_")
    for method in (fresh.summary, fresh.plot):
        with pytest.raises(kf.NotFittedError, match="Call fit"):
            method()
    assert fresh.fit(Y) is fresh
    with pytest.raises(kf.DataError):
        fresh.fit([np.nan])
    assert not hasattr(fresh, "results_")


def test_nested_parameters():
    study = design(constraint="blc").fit(Y)
    assert study.get_params(deep=False)["constraint"] == "blc"
    assert study.get_params()["schedule__rate_above"] == 0.4
    study.set_params(
        constraint__scale="level",
        estimator__bandwidth=9_000,
        schedule__rate_below=0.4,
        schedule__rate_above=0.55,
    )
    assert not hasattr(study, "results_")
    assert study.constraint == kf.BiLogConcave(scale="level")
    assert study.estimator == kf.EdgeBounds(9_000)
    assert study.schedule == kf.TaxKink(KINK, 0.4, 0.55)


@pytest.mark.parametrize(
    "changes", [{"windows": None}, {"constraint__degree": 3}, {"model": None, "window": (1, 2)}]
)
def test_a_rejected_change_leaves_the_design_as_it_was(changes):
    study = design("constant-effect").fit(Y)
    before = study.get_params(), study.results_
    with pytest.raises(kf.SpecificationError):
        study.set_params(**changes)
    assert (study.get_params(), study.results_) == before


def test_a_fitted_design_pickles():
    fitted = design().fit(Y)
    assert pickle.loads(pickle.dumps(fitted)).summary() == fitted.summary()


def test_a_researchers_estimator():
    @attrs.frozen
    class Count(kf.Estimator):
        name: ClassVar[str] = "count"

        def objection(self, study):
            return None

        def estimate(self, study, sample):
            count = sample.tally([study.threshold] * 2, ["left", "right"]).weight[1]
            return kf.Fit(
                {"excess_count": kf.Estimate(count, count, count)}, {"cell": (0, "exact")}
            )

    fitted = design(estimator=Count()).fit(Y)
    assert fitted.results_["excess_count"].value == np.sum(Y == KINK)
    assert "cell = 0: exact." in fitted.summary()
