"""Designs inside scikit-learn's own tools."""

import pickle
import subprocess
import sys

import attrs
import numpy as np
import pandas as pd
import pytest
from sklearn import exceptions
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

import kinkframe as kf
from tests.support import TAX, ignoring, incomes

OUTCOMES = incomes(90_000)
EXPECTED_FAILURES = {
    "Its toy data are too few, or all on one side of the threshold": (
        "estimators_overwrite_params estimators_fit_returns_self readonly_memmap_input "
        "n_features_in n_features_in_after_fitting estimators_dtypes sample_weights_pandas_series "
        "sample_weights_not_an_array fit_idempotent fit_check_is_fitted estimators_nan_inf"
    ),
    "It passes several columns, and a design takes one": (
        "sample_weights_shape sample_weights_not_overwritten "
        "sample_weight_equivalence_on_dense_data"
    ),
    "The check makes X one-dimensional, and then indexes it as a table": (
        "dont_overwrite_parameters dtype_object f_contiguous_array_estimator dict_unchanged "
        "methods_sample_order_invariance methods_subset_invariance fit2d_1sample fit2d_1feature "
        "fit2d_predict1d"
    ),
    "Bounds have no likelihood, so the default design has no score": (
        "fit_score_takes_y pipeline_consistency"
    ),
    "scikit-learn is optional, so NotFittedError is our own": "estimators_unfitted",
    "Settings are checked at construction": "do_not_raise_errors_in_init_or_set_params",
    "We refuse these inputs too, in other words": (
        "complex_data estimators_empty_data_messages estimator_sparse_tag estimator_sparse_array "
        "estimator_sparse_matrix"
    ),
    "The default inference is an immutable object": "parameters_default_constructible",
}


def polynomial(**changes):
    estimator = kf.ExcessMass(500, (30_250, 80_250))
    design = kf.BunchingDesign(TAX, None, "polynomial", estimator, inference=None)
    return design.set_params(**changes)


def elasticity(design):
    return design.results_["elasticity"].value


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [kf.BunchingDesign(kf.Threshold(0.5), inference=None)],
    expected_failed_checks=lambda _: {
        f"check_{name}": reason
        for reason, names in EXPECTED_FAILURES.items()
        for name in names.split()
    },
    xfail_strict=True,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_clone_has_the_settings_and_not_the_fit():
    design = polynomial(constraint__degree=6).fit(OUTCOMES)
    copy = clone(design)
    check_is_fitted(design)
    with pytest.raises(exceptions.NotFittedError):
        check_is_fitted(copy)
    assert copy.get_params() == design.get_params()
    assert elasticity(copy.fit(OUTCOMES)) == elasticity(design)


def test_nested_settings_reach_the_fit_and_leave_shared_components_alone():
    design = polynomial().fit(OUTCOMES)
    changed = clone(design).set_params(schedule__rate_above=0.5)
    assert design.schedule == TAX == kf.TaxKink(50_000, 0.2, 0.4)
    # The same response, over a larger kink.
    ratio = np.log(0.8 / 0.6) / np.log(0.8 / 0.5)
    assert elasticity(changed.fit(OUTCOMES)) == pytest.approx(ratio * elasticity(design))
    with pytest.raises(exceptions.NotFittedError):
        check_is_fitted(changed.set_params(constraint__degree=5))


def test_fitting_is_repeatable_and_changes_neither_settings_nor_data():
    design, outcomes = polynomial(), OUTCOMES.copy()
    outcomes.flags.writeable = False
    settings = design.get_params()
    assert design.fit(outcomes) is design
    first = design.predict(outcomes[:100])
    assert design.get_params() == settings
    restored = pickle.loads(pickle.dumps(design.fit(outcomes)))
    np.testing.assert_array_equal(restored.predict(outcomes[:100][::-1]), first[::-1])


def test_a_pipeline_transforms_and_passes_weights():
    thousands = pd.DataFrame({"income": OUTCOMES / 1000})
    weights = np.resize([1.0, 2.0], len(OUTCOMES))
    pipeline = make_pipeline(FunctionTransformer(lambda x: x * 1000), polynomial())
    pipeline.set_params(bunchingdesign__constraint__degree=6)
    pipeline.fit(thousands, bunchingdesign__sample_weight=weights)
    direct = polynomial(constraint__degree=6).fit(OUTCOMES, sample_weight=weights)
    assert elasticity(pipeline[-1]) == pytest.approx(elasticity(direct))
    assert pipeline.predict(thousands[:50]) == pytest.approx(direct.predict(OUTCOMES[:50]))
    assert pipeline.score(thousands) == pytest.approx(direct.score(OUTCOMES))


def test_cross_validation_scores_held_out_rows():
    expected = [
        polynomial().fit(OUTCOMES[train]).score(OUTCOMES[test])
        for train, test in KFold(3).split(OUTCOMES)
    ]
    assert cross_val_score(polynomial(), OUTCOMES, cv=3).tolist() == expected


def test_a_parallel_grid_search_rejects_a_degree_that_is_too_low():
    search = GridSearchCV(
        polynomial(), {"constraint__degree": [0, 5]}, cv=3, n_jobs=2, error_score="raise"
    )
    with ignoring():
        search.fit(OUTCOMES)
    assert search.best_params_ == {"constraint__degree": 5}
    assert elasticity(search.best_estimator_) == pytest.approx(0.3, abs=0.03)


def test_a_design_works_without_scikit_learn():
    script = (
        "import sys; sys.modules['sklearn'] = None\n"
        "import kinkframe as kf; from tests.support import TAX, incomes\n"
        "design = kf.BunchingDesign(TAX, inference=None).set_params(constraint__scale='level')\n"
        "print(design.fit(incomes()).results_['elasticity'].lower)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(printed.stdout) == pytest.approx(0.3, abs=0.05)


def test_any_design_takes_nested_parameters_of_a_named_component():
    @attrs.define(slots=False, eq=False)
    class Mine(kf.Design):
        constraint: object = "blc"
        model: object = "a word of its own"

        def fit(self, X, y=None):
            return self

    assert Mine().get_params()["constraint__scale"] is None
    assert Mine().set_params(constraint__scale="log").constraint == kf.BiLogConcave(scale="log")
