"""The plugin as a user meets it: the registry, the contract, the README and the examples."""

import ast
import pickle
import re
import runpy
import sys
from pathlib import Path

import kinkframe_instruments as ki
import matplotlib
import matplotlib.pyplot as plt
import pytest
from sklearn.base import clone

import kinkframe as kf

FOLDER = Path(__file__).parents[1]
PEOPLE, QUEUES = ki.simulate_instruments(), ki.simulate_lotteries(4)
SETS = ki.rebuild_choice_sets(QUEUES.choice, QUEUES.position, lotteries=QUEUES.lottery)
CHOICES = {"X": SETS.available, "y": QUEUES.outcome, "choices": QUEUES.choice}
CASES = [
    (
        ki.MultipleInstruments(
            [ki.PTE("z1", {"z2": 1, "z3": 1})], outcome_range=(0, 41), level=0.9
        ),
        {"X": PEOPLE.filter(like="z"), "y": PEOPLE.outcome, "treatment": PEOPLE.treatment},
        "level",
    ),
    (ki.ChoiceSetIV(2, level=0.9), CHOICES, "level"),
    (
        ki.ChoiceSetBounds((-3, 7), options=2, inference=kf.Bootstrap(19, 0.9)),
        CHOICES,
        "inference__level",
    ),
]


@pytest.fixture(autouse=True)
def figures(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_the_registry_finds_the_designs():
    assert {"multiple-instruments", "choice-set-iv", "choice-set-bounds"} <= {
        *kf.available("designs")
    }


def test_importing_loads_nothing_heavy():
    imported = set()
    for source in Path(ki.__file__).parent.rglob("*.py"):
        for node in ast.parse(source.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    packages = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names
    assert packages == {"attrs", "kinkframe", ki.__name__, "numpy", "pandas", "scipy"}
    assert "scipy.stats" not in imported


@pytest.mark.parametrize(("template", "data", "level"), CASES, ids=[case[0].name for case in CASES])
def test_the_design_contract(template, data, level):
    design = clone(template).fit(**data)
    results = design.results_
    assert "90% interval" in design.summary()
    assert kf.Results.from_json(results.to_json()) == results
    saved = pickle.dumps(design)
    assert pickle.loads(saved).cells().equals(design.cells())
    assert clone(design).get_params() == template.get_params()

    ax = design.plot()
    drawn = {tuple(line.get_xdata()) + tuple(line.get_ydata()) for line in ax.lines}
    for row, label in enumerate(ax.get_yticklabels()):
        assert (*results[label.get_text()].ci, row, row) in drawn

    def failing_fit():
        with pytest.raises(kf.DataError):
            design.fit(**(data | {"y": data["y"][1:]}))

    def assignment():
        name, value = next(iter(design.get_params().items()))
        setattr(design, name, value)

    def new_level():
        design.set_params(**{level: 0.8})

    for change in (failing_fit, assignment, new_level):
        design = pickle.loads(saved)
        change()
        for method in (design.summary, design.cells, design.plot):
            with pytest.raises(kf.NotFittedError):
                method()
    assert "80% interval" in design.fit(**data).summary()


def test_the_readme_runs_and_names_everything_public():
    text = (FOLDER / "README.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert [name for name in ki.__all__ if name not in text] == []
    assert all((FOLDER / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))


def test_cards_data(tmp_path):
    example = runpy.run_path(str(FOLDER / "examples" / "college_proximity.py"))
    card = example["card"].eval("college = educ > 12")
    cells = card.groupby(["nearc2", "nearc4"])[["lwage", "college"]].mean()
    wage, college = cells.iloc[-1] - cells.iloc[0]
    assert example["design"].results_["acl"].value == pytest.approx(wage / college)
    assert (tmp_path / "college_proximity.png").exists()


def test_the_lottery_example(tmp_path):
    example = runpy.run_path(str(FOLDER / "examples" / "first_jobs.py"))
    assert example["point"].results_["mean[2]"].ci[0] > 2
    assert example["bounds"].results_["mean[2]"].lower < 2
    assert (tmp_path / "first_jobs.png").exists()
