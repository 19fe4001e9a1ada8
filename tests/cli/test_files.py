"""What the commands read, and what they must never overwrite."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import kinkframe as kf
from kinkframe import _files
from kinkframe.cli import main
from tests.support import incomes

pytestmark = pytest.mark.filterwarnings("always::kinkframe.errors.KinkframeWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes, links and permissions")
TAX = "--threshold 50000 --rates .2 .4 --replicates 0"
ROWS = pd.DataFrame({"x": incomes(6000), "year": [2019, 2020] * 3000, "sex": [*"MFF"] * 2000})
CSV = ROWS.to_csv(index=False)
STUDY = '[data]\npath = "in.csv"\ncolumn = "x"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts").mkdir()
    for name in ("in.csv", "other.csv", "parts/1.csv"):
        Path(name).write_text(CSV)
    Path("s.toml").write_text(STUDY)
    Path("grid.toml").write_text(f'{STUDY}[grid]\nconstraint.reference = ["other.csv"]')


def run(command, *more, **options):
    return CliRunner().invoke(main, [*command.split(), *more], **options)


def saved(command, **options):
    result = run(f"{command} --json", **options)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def refusal(command, *more):
    result = run(command, *more)
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1), result.exception
    return result.stderr


@posix
@pytest.mark.parametrize(
    "command",
    [
        f"fit in.csv --column x {TAX} --report in.csv",
        f"fit in.csv --column x {TAX} --plot soft.png",
        f"compare in.csv --column x {TAX} --csv hard",
        f"compare soft.png --column x {TAX} --report parts/../in.csv",
        "tally *.csv --column x -o other.csv",
        "tally parts --column x -o parts/1.csv",
        "tally --config s.toml -o s.toml",
        "tally other.csv --config s.toml -o in.csv",
        f"fit --config s.toml {TAX} --set constraint.reference=other.csv --report other.csv",
        f"fit --config s.toml {TAX} --set constraint.untreated.path=parts/* --report parts/1.csv",
        f"compare --config grid.toml {TAX} --csv other.csv",
    ],
)
def test_no_output_replaces_an_input(command):
    Path("soft.png").symlink_to("in.csv")
    Path("hard").hardlink_to("in.csv")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert "would destroy" in refusal(command)
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_two_outputs_cannot_share_a_file():
    assert "Two outputs" in refusal(f"compare in.csv --column x {TAX} --csv a --report ./a")


@posix
def test_a_replaced_file_keeps_its_permissions_and_its_link():
    Path("t.json").touch()
    Path("t.json").chmod(0o640)
    Path("link").symlink_to("t.json")
    assert run("tally in.csv --column x -o link").exit_code == 0
    assert (Path("t.json").stat().st_mode & 0o777, Path("link").is_symlink()) == (0o640, True)
    assert "6,000 units" in repr(kf.read_sample("t.json"))


@posix
def test_pipes_are_read_and_written_as_pipes(monkeypatch):
    os.mkfifo("in")
    os.mkfifo("out")
    received = []
    ends = [lambda: Path("in").write_text(CSV), lambda: received.append(Path("out").read_text())]
    for thread in (threads := [threading.Thread(target=end, daemon=True) for end in ends]):
        thread.start()
    assert run("tally in --column x -o out").exit_code == 0
    threads[1].join(10)
    assert json.loads(received[0])["rows"] == 6000
    monkeypatch.setattr(_files, "_PIPE_WAIT_SECONDS", 0.05)
    assert "nothing is reading" in refusal("tally in.csv --column x -o out")
    assert Path("out").is_fifo()


STOPPED = """
import os, pathlib, signal
from kinkframe._files import write_whole

stop = lambda *_: os.kill(os.getpid(), signal.SIGTERM)
pathlib.Path.chmod = stop  # Called while the temporary file exists.
with write_whole("out/report") as file:
    file.write(b"new")
    {}
"""


@posix
@pytest.mark.parametrize(("early", "left"), [("stop()", "old"), ("pass", "new")])
def test_sigterm_leaves_no_partial_file(early, left):
    Path("out").mkdir()
    Path("out/report").write_text("old")
    done = subprocess.run([sys.executable, "-c", STOPPED.format(early)])
    assert done.returncode == -signal.SIGTERM
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {"report": left}


def test_standard_input_serves_every_sample_that_needs_it():
    assert saved(f"fit - --config s.toml {TAX}", input=CSV) == saved(f"fit in.csv --column x {TAX}")
    groups = saved(f"compare - --column x {TAX} --by sex", input=CSV)
    assert [bool(row["error"]) for row in groups] == [False, False]


def test_flags_add_to_a_study_files_filters_and_all_are_recorded():
    Path("s.toml").write_text(STUDY + 'between = {year = [2020, 2020]}\nwhere = {sex = "f"}')
    command = f"fit --config s.toml {TAX} --between x 1 1e9 --where year=2020"
    recorded = (
        "2,000 rows of x, where sex is 'f' and year is '2020' and year is from 2020 to 2020 and x "
        "is from 1 to 1000000000"
    )
    assert saved(command)["specification"]["data"] == recorded
    assert recorded in " ".join(run(command).stdout.split())
    replaced = saved(f"fit --config s.toml {TAX} --between YEAR 2019 2019 --where sex M")
    assert replaced["specification"]["data"].startswith(
        "1,000 rows of x, where sex is 'M' and YEAR"
    )


def test_each_new_argument_has_a_flag_and_a_key():
    counts, edges = np.histogram(incomes(), np.arange(250, 200_251, 500))
    table = pd.DataFrame({"mid": edges[:-1] + 250, "n": counts, "unit": "people"})
    table.loc[390, "n"] = -9
    pd.concat([table, table.assign(unit="firms")]).to_csv("bins.csv")
    Path("s.toml").write_text(
        '[data]\npath = "bins.csv"\nbins = ["mid", "n"]\nbin_label = "midpoint"\n'
        'where = {unit = "people"}\nmissing = [-9]'
    )
    flags = "--bins mid n --bin-label midpoint --where unit people --missing -9"
    found = saved(f"fit bins.csv {flags} {TAX}")
    assert found == saved(f"fit --config s.toml {TAX}")
    assert "(1 bin suppressed)" in found["specification"]["data"]
    assert found["estimates"]["elasticity"]["lower"] == pytest.approx(0.3, abs=0.04)


def test_thresholds_and_windows_may_be_times():
    seconds = np.round(incomes(20_000) * 14_400 / 50_000).astype(int)
    times = [f"{each // 3600}:{each // 60 % 60:02}:{each % 60:02}" for each in seconds]
    pd.DataFrame({"x": times, "seconds": seconds}).to_csv("in.csv")
    common = "--replicates 0"
    expected = saved(f"fit in.csv --column seconds --threshold 14400 --window 14100 14430 {common}")
    Path("s.toml").write_text(
        f'window = ["3:55:00", 04:00:30]\n{STUDY}[schedule]\nname = "threshold"\nthreshold = "4h"'
    )
    for how in ("--config s.toml", "in.csv --column x --threshold 4:00:00 --window 3:55 4:00:30"):
        assert saved(f"fit {how} {common}")["estimates"] == expected["estimates"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--threshold 50,000", "Write 50000 or 50"),
        ("--threshold noon", "not a number, or a time"),
        ("--threshold 1 --between sex F F", "--where"),
        ("--threshold 1 --bin-label upper", "bin_label"),
    ],
)
def test_bad_flags(flags, message):
    assert message in refusal(f"fit in.csv --column x {flags}")


DATA_KEYS = ("path", "column", "bins", "weights", "clusters", "marked", "covariates", "between")
DATA_KEYS += ("where", "bin_label", "closed", "resolution", "decimal", "encoding", "sheet", "scan")
KEYS = ("design", "schedule", "model", "constraint", "estimator", "threshold", "window", "reforms")
KEYS += ("counterfactual_mass", "inference", "schedule.name", "schedule.rate_below", "model.name")


@pytest.mark.parametrize("key", [*KEYS, *(f"data.{key}" for key in (*DATA_KEYS, "missing"))])
def test_a_value_of_the_wrong_type_gets_one_line(key):
    for value in ("[[1]]", "{a = {b = 1}}", "[{a = 1}, 2]", "1979-05-27"):
        refusal(f"fit in.csv --column x {TAX} --set", f"{key}={value}")


def test_deep_nesting_gets_one_line():
    Path("lists.toml").write_text("window = " + "[" * 5000 + "]" * 5000)
    Path("tables.toml").write_text("window" + ".a" * 500 + " = 1")
    Path("deep.json").write_text('{"kind": "kinkframe-tally", "edges": ' + "[" * 10**5)
    for source in ("--config lists.toml", "--config tables.toml", "deep.json"):
        assert "deep" in refusal(f"fit {source} {TAX}").replace("deep.json", "")
    assert "deep" in refusal(f"fit in.csv {TAX} --set window={'[' * 5000}")
