import ast
import importlib
import re
import runpy
import tomllib
from pathlib import Path

import kinkframe_overtime as ko

import kinkframe as kf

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


def test_only_public_names_of_the_core_are_used():
    for path in Path(ko.__file__).parent.glob("*.py"):
        source = path.read_text()
        assert not re.search(r"from kinkframe[ .]|import kinkframe\.", source), path
        assert set(re.findall(r"\bkf\.(\w+)", source)) <= set(kf.__all__), path
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                assert not hasattr(kf.BunchingDesign, node.attr), (path, node.attr)
                assert "self" in ast.unparse(node.value), (path, node.attr)
