"""Looking at data, and the flags for what the inspection finds."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import kinkframe as kf
from kinkframe.cli import main
from tests.validation.populations import Population

pytestmark = pytest.mark.filterwarnings("always::kinkframe.errors.KinkframeWarning")
MESSY = Population("", error=("normal", 0.02), heaps={5_000: 0.1}, zeros=0.1, top_code=120_000)
Y = MESSY.outcomes(np.random.default_rng(0))
STUDY = "--column income --threshold 50000 --rates 0.2 0.4 --replicates 0"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("look") / "incomes.csv"
    pd.DataFrame({"income": Y}).to_csv(path, index=False)
    return path


def run(command, path, options, status=0):
    result = CliRunner().invoke(main, [command, str(path), *options.split()])
    assert result.exit_code == status, result.output
    return result


@pytest.mark.parametrize("threshold", ["", "--threshold 50000"])
def test_look_finds_what_a_fit_uses(path, threshold, tmp_path):
    options = f"--column income {threshold} --plot {tmp_path / 'look.png'}"
    found = json.loads(run("look", path, f"{options} --json").stdout)
    assert [each["step"] for each in found["round_numbers"]] == [5_000]
    assert {each["kind"]: each["outcome"] for each in found["mass_points"]} == {
        "zero": 0,
        "top code": 120_000,
    }
    chosen = json.loads(run("fit", path, f"{STUDY} --json").stdout)["choices"]["window"]["value"]
    assert found["window"] == (chosen if threshold else None)
    assert (tmp_path / "look.png").stat().st_size > 5_000
    assert "looks like a top code" in run("look", path, options).stdout


def test_look_refuses_a_threshold_outside_the_data_and_keeps_its_input(path, tmp_path):
    assert "no data above" in run("look", path, "--column income --threshold 5e6", 2).stderr
    (link := tmp_path / "link.png").symlink_to(path)
    assert "is the data file" in run("look", path, f"--column income --plot {link}", 2).stderr


def test_a_samples_figure():
    ax = kf.Sample.from_values(Y).plot(50_000)
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"Window", "Background", "Round numbers (5,000)"} <= labels
    assert "Window" not in str(kf.Sample.from_values(Y).plot().get_legend().get_texts())
    plt.close("all")


@pytest.mark.parametrize(
    ("flags", "setting", "value"),
    [
        ("--window none", "window", None),
        ("--window=none", "window", None),
        ("--set window=none", "window", None),
        ("--window auto", "window", "auto"),
        ("--round-numbers none", "round_numbers", []),
        ("--round-numbers 1000 5000", "round_numbers", [1_000, 5_000]),
        ("--round-numbers 5000 --round-numbers 1000", "round_numbers", [1_000, 5_000]),
    ],
)
def test_flags(path, flags, setting, value):
    saved = json.loads(run("fit", path, f"{flags} {STUDY} --constraint blc --json").stdout)
    assert saved["specification"][setting] == value


def test_a_study_file_can_switch_both_off(path, tmp_path):
    (config := tmp_path / "study.toml").write_text('window = "none"\nround_numbers = "none"\n')
    result = run("fit", path, f"{STUDY} --config {config} --json")
    assert not json.loads(result.stdout)["choices"].keys() & {"window", "round_numbers"}
    assert "DiffuseBunchingWarning" in result.stderr
    assert "HeapingWarning" in result.stderr


def test_the_sieves_point_is_beside_the_default_bounds_only(path):
    point = json.loads(run("fit", path, f"{STUDY} --constraint sieve --json").stdout)["estimates"]
    assert json.loads(run("fit", path, f"{STUDY} --json").stdout)["sieve"]["estimates"] == point
    assert f"at {point['elasticity']['value']:.4g}" in " ".join(
        run("fit", path, STUDY).stdout.split()
    )
    assert "The sieve" not in run("fit", path, f"{STUDY} --constraint blc").stdout
