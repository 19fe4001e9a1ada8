import subprocess
import sys
from importlib import metadata

import pytest

import kinkframe as kf
from kinkframe import registry
from tests.support import fit, incomes

PLUGIN = """
import attrs, kinkframe as kf

@attrs.frozen
class Flat(kf.UniformDensity):
    name = {name!r}

@kf.hookimpl
def {hook}():
    return [Flat]
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a distribution with a real entry point on the path."""

    def install(source):
        info = tmp_path / "third_party-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: third-party\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[kinkframe]\nthird = a_third_party\n")
        (tmp_path / "a_third_party.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        registry._manager.cache_clear()

    yield install
    sys.modules.pop("a_third_party", None)
    registry._manager.cache_clear()


def test_the_built_ins_come_through_a_real_entry_point():
    assert "kinkframe.builtins" in [
        entry.value for entry in metadata.entry_points(group="kinkframe")
    ]
    assert kf.available("models")[:3] == ["isoelastic", "constant-effect", "rank-preserving"]
    assert kf.available("estimators")[0] == "edge-bounds"
    assert kf.available("designs")[0] == "bunching"
    assert len(kf.available("schedules")) >= 8


def test_a_plugin_is_found_after_the_built_ins_and_works_by_name(install):
    install(PLUGIN.format(name="flat", hook="kinkframe_constraints"))
    assert kf.available("constraints").index("flat") > kf.available("constraints").index("uniform")
    assert fit(incomes(), constraint="flat") == fit(incomes(), constraint="uniform")


def test_a_plugin_that_fails_to_import_is_named_and_the_rest_works(install):
    install("import no_such_module")
    with pytest.warns(kf.PluginWarning, match=r"third-party.*no_such_module"):
        assert "blc" in kf.available("constraints")


@pytest.mark.parametrize(
    ("name", "hook", "message"),
    [
        ("blc", "kinkframe_constraints", "Both kinkframe and third-party register 'blc'"),
        ("flat", "kinkframe_constraint", "third-party has an invalid hook"),
        ("flat", "kinkframe_models", "List subclasses of PotentialOutcomeModel"),
    ],
)
def test_a_plugin_that_breaks_the_rules(install, name, hook, message):
    install(PLUGIN.format(name=name, hook=hook))
    with pytest.raises(kf.PluginError, match=message):
        kf.available("models" if hook == "kinkframe_models" else "constraints")


def test_an_unknown_family():
    with pytest.raises(kf.SpecificationError, match=r"'constraints'.*not 'constraint'"):
        kf.available("constraint")


def test_importing_loads_nothing_heavy():
    heavy = {"matplotlib", "sklearn", "duckdb", "dask", "kinkframe.builtins"}
    code = f"import sys, kinkframe; print(sorted({heavy!r} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
