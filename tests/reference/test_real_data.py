import json

import pytest
from click.testing import CliRunner

from kinkframe.cli import main

pytestmark = pytest.mark.filterwarnings("always::kinkframe.errors.KinkframeWarning")


def run(path, options):
    result = CliRunner().invoke(main, ["fit", str(path), *options.split(), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), result.stderr


NEW_ZEALAND = (
    "--bins lower upper people --between tax_year 2001 2008 --threshold 60000 --rates 0.33 0.39"
)


def test_new_zealand_top_kink(real_data):
    path = real_data("nz_taxable_income_bins.csv")
    saved, warnings = run(path, f"{NEW_ZEALAND} --window 58000 62000")
    elasticity = saved["estimates"]["elasticity"]
    assert (elasticity["lower"], elasticity["upper"]) == pytest.approx((0.20, 0.26), abs=0.01)
    assert elasticity["ci"][0] < elasticity["lower"] < elasticity["upper"] < elasticity["ci"][1]
    assert "TruncatedDataWarning" in warnings
    assert "Heaping" not in warnings
    assert "Diffuse" not in warnings


def test_new_zealand_with_no_window_looks_diffuse(real_data):
    assert "DiffuseBunchingWarning" in run(real_data("nz_taxable_income_bins.csv"), NEW_ZEALAND)[1]


@pytest.mark.parametrize("subset", ["", "--between hourly 1 1", "--between hourly 0 0"])
def test_survey_hours_are_heaped(real_data, subset):
    options = f"--column hours --threshold 40 --premium 1.5 {subset}"
    saved, warnings = run(real_data("us_cps2019_hours.csv"), options)
    assert "HeapingWarning" in warnings
    assert saved["choices"]["resolution"]["value"] == 1
