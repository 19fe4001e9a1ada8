import json
import math
import pickle
from pathlib import Path

import pytest

import kinkframe as kf
from tests.support import fit, incomes

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def results():
    return fit(incomes(), constraint=kf.Lipschitz(50), inference=kf.Bootstrap(30))


def test_json_is_strict_and_round_trips_exactly(results):
    text = results.to_json()
    saved = json.loads(text, parse_constant=pytest.fail)
    assert saved["format"] == 1
    assert saved["estimates"]["elasticity"]["value"] is None
    assert saved["estimates"]["elasticity"]["upper"] == "inf"
    assert saved["specification"]["constraint"] == {
        "name": "lipschitz",
        "scale": "log",
        "constant": 50,
    }
    assert saved["choices"]["bandwidth"]["value"] > 0
    for copy in (kf.Results.from_json(text), pickle.loads(pickle.dumps(results))):
        assert copy == results
        assert copy.to_json() == text


def test_the_format_1_fixture_opens_whole():
    text = (FIXTURES / "results-format-1.json").read_text()
    saved, results = json.loads(text), kf.Results.from_json(text)
    assert results["elasticity"].lower == saved["estimates"]["elasticity"]["lower"]
    assert results["elasticity"].upper == math.inf
    assert math.isnan(results["elasticity"].value)
    assert results.warnings[0]["category"] == "FewClustersWarning"
    assert json.loads(results.to_json()) == saved


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 99}', "format 99.*Upgrade"), ("results.json", "not saved"), ("[]", "not saved")],
)
def test_other_text_is_refused(text, message):
    with pytest.raises(kf.DataError, match=message):
        kf.Results.from_json(text)


def test_results_are_a_frozen_mapping(results):
    with pytest.raises(TypeError):
        results["elasticity"] = None
    results.choices.clear()
    assert "bandwidth" in results.choices
    assert results.get("missing") is None
    with pytest.raises(KeyError, match=r"does not estimate 'ate'.*'buncher_ate'"):
        results["ate"]


def test_the_frame_has_one_row_to_an_estimand(results):
    frame = results.to_frame()
    assert list(frame.index) == list(results)
    assert tuple(frame.loc["response", ["ci_lower", "ci_upper"]]) == results["response"].ci


def test_latex_keeps_text_as_text():
    estimate = kf.Estimate(math.nan, -1.5, math.inf, math.nan, 0.25, math.inf, (-2, math.inf))
    assert kf.Results({"a_b&inf": estimate}).to_latex().splitlines()[4] == (
        r"a\_b\&inf & {[$-$1.5, $\infty$]} & 0.25, $\infty$ & {[$-$2, $\infty$]} \\"
    )
