import importlib
import re
import runpy
import tomllib
from pathlib import Path

import kinkframe_overtime as ko

ROOT = Path(__file__).parents[1]


def test_the_example_prints_both_tables(capsys):
    runpy.run_path(str(ROOT / "examples" / "paycheck_study.py"))
    printed = capsys.readouterr().out
    assert re.search(r"p = 0 +p from non-movers +p from time off", printed)
    for row in ("Buncher ATE", "Effect of double time on hours"):
        assert re.search(row + r" +estimate( +\[-?\d\.\d{3}, -?\d\.\d{3}\]){3}", printed)
    assert not re.search(r"\bnan\b", printed, re.IGNORECASE)


def test_the_entry_point_offers_the_study():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (module,) = project["entry-points"]["kinkframe"].values()
    assert importlib.import_module(module).kinkframe_designs() == [ko.OvertimeStudy]
