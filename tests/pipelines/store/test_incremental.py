import os
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.execution import fingerprints
from tests.pipelines.methods.test_methods import add_loops, add_washouts
from tests.studies import ADULTS, Study, cli

BLOWS = st.sampled_from([f"raw/a/{s}/1/blow{n}.csv" for s in ("001", "002") for n in (1, 2)])
EDITS = st.one_of(
    st.tuples(st.just("blow"), BLOWS, st.sampled_from([3.0, 3.1, 4.0])),
    st.tuples(st.just("write"), BLOWS, st.just("broken")),
    st.tuples(st.just("remove"), BLOWS | st.just("raw/a/001/1/washout1.csv"), st.none()),
    st.tuples(
        st.just("write"),
        st.just("subjects.csv"),
        st.sampled_from([ADULTS, ADULTS.replace("40,175", "5,110"), ""]),
    ),
    st.tuples(
        st.just("write"),
        st.just("overrides.csv"),
        st.sampled_from(
            [
                f"centre,subject,file,breath,action,reason\n{row}"
                for row in ("", "a,001,blow1.csv,,reject,x", "a,001,washout1.csv,7,reject,x")
            ]
        ),
    ),
    st.tuples(
        st.just("write"),
        st.just("raw/a/table.csv"),
        st.sampled_from(["subject,fvc_l\n001,4\n", "subject,age,lci\n003,50,7\n"]),
    ),
    st.tuples(
        st.just("settings"),
        st.sampled_from(
            [
                "",
                "[esi]\naspect = 2",
                "[spirometry]\nbev_l = 0.01\nbev_fraction = 0",
                '[centres.a.washout]\nprotocol = "consensus"',
                "[centres.a.input]\nbtps_factor = 1.1",
                "[plethysmography]\nambient_kpa = 90",
            ]
        ),
        st.none(),
    ),
)


def apply(study, edit):
    kind, name, value = edit
    if kind == "blow":
        study.blow(name.removeprefix("raw/"), value)
    elif kind == "write":
        study.write(name, value)
    elif kind == "remove":
        (study.path / name).unlink(missing_ok=True)
    else:
        study.settings(name)


def assert_same_tables(first, second):
    ours, theirs = first.tables(), second.tables()
    assert ours.keys() == theirs.keys()
    assert [name for name in ours if not ours[name].equals(theirs[name])] == []


def fresh_copy(study, folder):
    shutil.copytree(study.path, folder, ignore=shutil.ignore_patterns("results"))
    (folder / "results").mkdir()
    return Study(folder)


@settings(max_examples=5)
@given(
    nights=st.lists(st.lists(EDITS, min_size=1, max_size=4), min_size=3, max_size=4),
    workers=st.sampled_from("0012"),
)
def test_incremental_run_equals_a_fresh_one_whatever_the_workers(tmp_path_factory, nights, workers):
    study = Study(tmp_path_factory.mktemp("incremental"))
    add_washouts(study, seeds=(1, 2))
    add_loops(study).blow("a/001/1/blow1.csv").blow("a/002/1/blow1.csv", 3.5).run()
    for edits in nights:
        for edit in edits:
            apply(study, edit)
        study.run()
    fresh = fresh_copy(study, tmp_path_factory.mktemp("fresh") / "study").run("--workers", workers)
    assert_same_tables(study, fresh)


def work(study):
    last = study.rows("runs")[-1]
    return last["n_files_read"], last["redone"]


@pytest.fixture
def ran(study):
    add_washouts(study, seeds=(1,))
    study.blow("a/001/1/blow.csv", 4).blow("a/002/1/blow.csv", 3).write("subjects.csv", ADULTS)
    return study.run()


def test_nothing_changed_means_nothing_computed(ran):
    before = ran.tables()
    (ran.path / "raw/a/001/1/blow.csv").touch()
    assert work(ran.run()) == (0, "{}")
    assert (ran.tables(), ran.rows("changes"), len(ran.rows("runs"))) == (before, [], 2)


def test_replaced_file_with_the_old_size_and_time_stamp_is_noticed(ran):
    path = ran.path / "raw/a/001/1/blow.csv"
    before = path.stat()
    ran.blow("a/001/1/blow.csv", 5)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert work(ran.run())[0] == 1
    assert "1 changed content" in ran.last.err
    change = ran.row("changes", table_name="visits", column_name="fvc_l")
    assert (round(change["old_number"]), round(change["new_number"]), change["cause"]) == (
        4,
        5,
        "files",
    )


def test_removed_file_disappears_from_the_results(ran):
    (ran.path / "raw/a/002/1/blow.csv").unlink()
    assert ran.run().rows("visits", subject="002") == []
    assert {(x["subject"], x["change"]) for x in ran.rows("changes")} == {("002", "removed")}


def test_setting_redoes_only_the_step_that_uses_it_and_back_again_gives_the_old_values(ran):
    before = ran.tables()
    ran.settings("[esi]\naspect = 2").run()
    assert work(ran) == (
        2,
        '{"files":{"changed settings: esi":2},"spirometry":{"changed settings: esi":2}}',
    )
    assert {row["cause"] for row in ran.rows("changes")} == {"settings: esi.aspect"}
    assert ran.settings("").run().tables() == before


def test_demographics_and_overrides_need_no_file_to_be_read(ran):
    ran.write("subjects.csv", ADULTS.replace("002,male,40", "002,male,50"))
    ran.write(
        "overrides.csv", "centre,subject,file,action,reason\na,001,washout1.csv,reject,x"
    ).run()
    assert work(ran)[0] == 0
    assert {(x["subject"], x["cause"]) for x in ran.rows("changes")} == {
        ("001", "overrides"),
        ("002", "demographics"),
    }


def test_changed_code_of_one_method_redoes_that_method(ran, monkeypatch):
    changed = fingerprints._code_components() | {"code: washout": "other"}
    monkeypatch.setattr(fingerprints, "_code_components", lambda: changed)
    monkeypatch.setattr(fingerprints, "whole_code", lambda: "other")
    assert work(ran.run()) == (
        1,
        '{"files":{"changed code: washout":1},"washout":{"changed code: washout":1}}',
    )


@pytest.mark.parametrize("keep_links", [True, False])
def test_moved_or_copied_study_keeps_its_results_and_its_cache(ran, tmp_path, keep_links):
    moved = Study(shutil.copytree(ran.path, tmp_path / "it's [new]", symlinks=keep_links))
    shutil.rmtree(ran.path)
    assert (
        cli("query", moved.path, "select count(*) from blows", "--format", "csv").out.split()[1]
        == "2"
    )
    moved.blow("a/003/1/blow.csv", 2).run()
    assert (work(moved)[0], len(moved.rows("blows"))) == (1, 3)


@pytest.mark.parametrize("damage", ["garbage", "cut", "flipped"])
def test_damaged_cache_is_rebuilt(ran, tmp_path, damage):
    path = ran.path / "results/cache/work.sqlite"
    data = path.read_bytes()
    flipped = data.replace(b'"fvc_l\\":2.9', b'"fvc_l\\":7.9').replace(
        b'"fvc_l\\":3.0', b'"fvc_l\\":7.0'
    )
    assert flipped != data
    path.write_bytes(
        {"garbage": b"x" * 5000, "cut": data[: len(data) // 2], "flipped": flipped}[damage]
    )
    gathered = ran.path / "results/cache/blows.arrow"
    gathered.write_bytes(gathered.read_bytes().replace(b"pre", b"pro"))
    ran.blow("a/003/1/blow.csv", 2).run()
    assert "damaged" in ran.last.err
    assert_same_tables(ran, fresh_copy(ran, tmp_path / "fresh").run())
