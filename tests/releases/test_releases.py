"""What each release promised: its public surface, and that its studies keep opening."""

import fnmatch
import tarfile
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import pft
from pipelines.store.older_runs import up_to_date
from schemas.rules import RULES
from scripts.release.surface import surface
from tests.studies import Study, cli

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path):
    with tarfile.open(release / "study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return Study(tmp_path / "study")


def broken_promises(then, now):
    required = {line for line in (*then, *now) if line.startswith("required ")}
    lost = [
        line
        for line in then - now - required
        if not (line.startswith("code ") and fnmatch.filter(now, line))
        # A column that is no longer limited to a list may still hold all that was on it.
        and not (line.startswith("column ") and _is_unlimited(line, now))
    ]
    # What is new may require anything; what was there may require nothing more.
    demands = [
        line
        for line in required - then
        if line.removeprefix("required ").partition("(")[0].split(" -")[0].split(" arg")[0] in then
    ]
    return sorted(lost + demands)


def _is_unlimited(line, now):
    column, limited, _ = line.partition(" may be ")
    return limited and f"{column} is text" in now and not fnmatch.filter(now, f"{column} may be *")


def test_every_release_is_pinned():
    assert {"d9d909a", "b74ccce"} <= {path.name for path in RELEASES}


def test_nothing_public_is_lost(release):
    then = set((release / "surface.txt").read_text().splitlines())
    assert broken_promises(then, set(surface())) == []


def test_a_lost_name_and_a_new_demand_are_noticed():
    then = {"python f", "python f(a=)", "code x_*", "code y_*", "command pft run"}
    demands = {"required python f(b=)", "required command pft run --now"}
    now = {"python f", "code x_1", "command pft run", "required python g(c=)"} | demands
    assert set(broken_promises(then, now)) == {"python f(a=)", "code y_*"} | demands


def assert_opens_whole(study, run):
    with pft.open_results(study.path, run) as results:
        paths = sorted(results.folder.glob("*.parquet"))
        assert len(paths) >= 21
        for path in paths:
            written = pq.read_table(path)
            opened = results.table(path.stem)
            assert len(opened) == len(written)
            for name in written.column_names:
                assert opened[name].isna().sum() == written[name].null_count
                if written[name].type in ("double", "string"):
                    assert list(opened[name].dropna()) == written[name].drop_null().to_pylist()


@pytest.mark.parametrize("run", [None, "1", "lock-1"])
def test_stored_runs_open_whole(stored, run):
    assert_opens_whole(stored, run)


@pytest.mark.parametrize(
    ("command", "arguments"),
    [
        ("explain", ("north", "001")),
        ("runs", ()),
        ("stats describe", ("--by", "arm")),
        ("stats paired", ("--run", "lock-1")),
        ("stats response", ()),
        ("stats centres", ()),
        ("report", ("--run", "lock-1")),
        ("report", ("--subject", "north/001")),
    ],
)
def test_commands_work_on_stored_runs(stored, command, arguments):
    finished = cli(*command.split(), stored.path, *arguments)
    assert (finished.status, bool(finished.out)) == (0, True), finished.err


def test_stored_reasons_get_the_codes_of_their_rules(stored):
    fired = set()
    with pft.open_results(stored.path) as results:
        for table, rules in RULES.items():
            rows = results.query(
                f"select auto_reason, auto_rules from {up_to_date(results, table)}"
            )
            assert list(rows.auto_reason.isna()) == list(rows.auto_rules.isna())
            own = {rule for spaced in rows.auto_rules.dropna() for rule in spaced.split()}
            assert own <= set(rules)
            fired |= own
    assert fired
    assert cli("review", stored.path, "--all").status == 0


def test_stored_study_runs_again(stored):
    before = {name: stored.rows(name) for name in ("visits", "runs")}
    frozen = {x: x.read_bytes() for x in (stored.path / "results/frozen/lock-1").iterdir()}
    assert "could not be written" not in stored.run().last.err

    # Later releases may correct a value, but not lose a row or move a volume far.
    for then, now in zip(before["visits"], stored.rows("visits"), strict=True):
        for name in ("centre", "subject", "visit", "stage", "arm"):
            assert now[name] == then[name]
        for name in ("fev1_l", "fvc_l", "frc_l", "sreff_kpa_s"):
            assert now[name] == (then[name] and pytest.approx(then[name], rel=0.02))
    assert [x["run_id"] for x in stored.rows("runs")[:-1]] == [x["run_id"] for x in before["runs"]]
    assert len(stored.rows("blows", override="reject")) == 1
    assert stored.row("washout_breaths", override="reject")["breath"] == 9
    assert {path: path.read_bytes() for path in frozen} == frozen
    assert_opens_whole(stored, "2")
