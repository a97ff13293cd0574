import os
import shutil
import subprocess
from collections import Counter
from itertools import chain

import pyarrow.compute as pc
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pft_core import airway
from pipelines.execution import fingerprints
from pipelines.methods import spirometry
from tests.pipelines.methods.test_methods import add_loops, add_washouts
from tests.pipelines.store.nights import EXAMPLES, NIGHTS, OF_HISTORY, THOROUGH, Editor
from tests.processes import PFT
from tests.studies import ADULTS, Study, cli

pytestmark = pytest.mark.stress


def assert_same_tables(first, second):
    ours, theirs = first.tables(), second.tables()
    ours["findings"] = ours["findings"].filter(~pc.field("code").isin(OF_HISTORY))
    assert ours.keys() == theirs.keys()
    assert [name for name in ours if not ours[name].equals(theirs[name])] == []


def fresh_copy(study, folder):
    shutil.copytree(study.path, folder, ignore=shutil.ignore_patterns("results"))
    (folder / "results").mkdir()
    return Study(folder)


@settings(max_examples=EXAMPLES, phases=[Phase.generate])
@given(nights=NIGHTS, workers=st.sampled_from("0000012"))
def test_incremental_run_equals_a_fresh_one_whatever_the_workers(tmp_path_factory, nights, workers):
    """PFT_TEST_STUDIES=200 tries that many studies."""
    folder = tmp_path_factory.mktemp("incremental")
    study = Study(folder / "study")
    editor = Editor(study)
    add_washouts(study, seeds=(1, 2))
    add_loops(study).blow("a/001/1/blow1.csv").blow("a/002/1/blow1.csv", 3.5)
    study.blow("b/009/1/blow.csv", 2.5).write("subjects.csv", ADULTS).run()
    for night in nights:
        for edit in chain.from_iterable(night):
            editor.apply(*edit)
        assert "damaged" not in study.run().last.err
    assert_same_tables(study, fresh_copy(study, folder / "fresh").run("--workers", workers))
    shutil.rmtree(folder)


@THOROUGH
def test_first_run_after_installing_fits_airways_to_the_same_digits(study, tmp_path):
    Editor(study.write("subjects.csv", ADULTS))
    later = fresh_copy(study, tmp_path / "later")
    for each in (study, later):
        command = [*PFT, "run", each.path, "--no-prefect", "--workers", "0"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": tmp_path / "nb"}, check=True)
    assert study.row("airway_response")["fit_error_pre"] > 0
    assert_same_tables(study, later)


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


@pytest.fixture
def done(monkeypatch):
    """Counts the blows that are measured and the airways that are fitted."""
    counts = Counter()

    def counting(name, function):
        def counted(*arguments, **options):
            counts[name] += 1
            return function(*arguments, **options)

        return counted

    monkeypatch.setattr(spirometry, "measure_blow", counting("blows", spirometry.measure_blow))
    monkeypatch.setattr(airway, "airway_response", counting("fits", airway.airway_response))
    return counts


@pytest.fixture
def editor(study, done):
    editor = Editor(study.write("subjects.csv", ADULTS))
    study.run()
    assert done == {"blows": 2, "fits": 1}
    done.clear()
    return editor


def test_export_that_grows_or_is_sent_again_costs_only_its_new_curves(editor, done, tmp_path):
    study = editor.study
    editor.grow([("001", "1", "pre", 4.0)], at=0)
    editor.resend("export_2.csv.gz")
    assert work(study.run()) == (1, '{"files":{"new":1},"spirometry":{"new":1},"airway":{"new":1}}')
    assert done == {"blows": 1}
    assert "3 recordings, 2 measured before" in study.last.err
    file_id = study.file("export_2.csv.gz")["file_id"]
    places = {(x["subject"], x["stage"], x["file_id"], x["recording"]) for x in study.rows("blows")}
    expected = [("001", "pre", 1), ("003", "pre", 2), ("003", "post", 3)]
    assert places == {(subject, stage, file_id, number) for subject, stage, number in expected}
    assert_same_tables(study, fresh_copy(study, tmp_path / "fresh").run())


def test_new_reader_mapped_column_or_renamed_visit_repeats_no_measurement(
    editor, done, monkeypatch
):
    study, changed = editor.study, fingerprints._code_components() | {"code: readers": "other"}
    monkeypatch.setattr(fingerprints, "_code_components", lambda: changed)
    editor.settings('[centres.a.input.columns]\nSitzung = "visit"')
    export = study.path / "raw/a/export.csv"
    export.write_text(export.read_text().replace(",visit,", ",Sitzung,").replace("003,1", "003,7"))
    assert (work(study.run())[0], done) == (1, {})
    assert study.row("airway_response")["visit"] == "7"


def test_a_value_beside_the_samples_or_their_last_digit_is_measured_anew(editor, done):
    study = editor.study
    editor.flag(0)
    assert study.run().row("blows", stage="pre")["device_accepted"] is False
    export, before = study.path / "raw/a/export.csv", study.row("blows", stage="post")
    export.write_text(export.read_text().rstrip() + "0001\n")
    assert study.run().row("blows", stage="post")["signal_id"] == before["signal_id"]
    assert done["blows"] == 2


@pytest.mark.parametrize("where", ["measure_blow", "grade_session"])
def test_running_out_of_memory_is_said_so_and_not_cached(study, monkeypatch, where):
    def no_memory(*_, **__):
        raise MemoryError

    Editor(study)
    with monkeypatch.context() as patch:
        patch.setattr(spirometry, where, no_memory)
        assert study.run().codes(severity="error") == {"out_of_memory"}
    assert (len(study.run().rows("blows")), study.codes(severity="error")) == (2, set())
