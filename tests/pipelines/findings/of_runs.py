"""Cases for the codes of a study's own files, its decisions and its runs."""

import errno
from pathlib import Path

from pipelines.common import disk
from tests.pipelines.decisions.deciding import correct
from tests.pipelines.execution.jobs import DyingVisitJob, HangingVisitJob
from tests.pipelines.findings.inputs import BLOW, FVC, patched
from tests.pipelines.findings.of_signals import loops
from tests.studies import cli


def own_files(study):
    study.settings("[centres.nowhere.input]\nbtps_factor = 1.1")
    study.write("raw/stray.csv", BLOW).write("overrides/notes.bin", bytes(range(9)))
    study.write("raw/a/1/1/b.csv", BLOW).write("raw/a/2/1/box.csv", loops()())
    (outside := study.path.parent / "outside.csv").write_text(BLOW)
    (study.path / "raw/a/outside.csv").symlink_to(outside)
    (study.path / "raw/a/folder").symlink_to(study.path / "raw/a/1")
    study.write(
        "overrides.csv",
        "centre,subject,file,breath,action,reason,sha256\n"
        f"a,1,gone.csv,,reject,x,\na,2,box.csv,99,reject,x,\na,1,b.csv,,reject,x,{'0' * 64}\n",
    )
    rows = (f"{n},Zzaa,Zz{x * 2},{n if n < 5 else 'high'},1,1\n" for n, x in enumerate("abcdef"))
    study.write("subjects.csv", "subject,last name,Feld,score,fev1_z,dlco_z\n" + "".join(rows))
    yield study.run()


def decisions(study):
    study.blow("a/1/1/b.csv").write("raw/a/t.csv", "subject,fev1_l\n2,2.13\n").write(
        "overrides.csv",
        "action,centre,subject,file,field,old,new,reason,reviewer,decided_at\n"
        "accept,a,1,b.csv,,,,x,reader 1,2026-03-04\nreject,a,1,b.csv,,,,x,reader 2,2026-03-05\n"
        "correct,a,2,,fev1_l,2.31,2.13,x,,\nwithdraw,a,3,,,,,x,,\n",
    )
    yield study.run()


def later_test(study):
    study.write("raw/a/t.csv", "subject,visit,fev1_l\n1,1,2.1\n")
    correct(study, "a/1", "subject", "2", "--visit", "1")
    yield study.write("raw/a/t.csv", "subject,visit,fev1_l\n1,1,2.1\n1,1,3.4\n").run()


def losses(study):
    study.write("raw/a/t.csv", FVC["t.csv"]).write("raw/b/t.csv", FVC["t.csv"])
    yield study.write("subjects.csv", b"\0\1\2").run()
    study.write("subjects.csv", "centre,subject,sex\na,1,male\n").run()
    (study.path / "subjects.csv").unlink()
    yield study.write("raw/b/t.csv", "").run()


def disk_faults(study):
    def sha256(path, hashed=disk.sha256):
        if Path(path).name == "locked.csv":
            raise PermissionError(errno.EACCES, "Permission denied")
        if Path(path).name == "growing.csv":
            study.write("raw/a/3/1/growing.csv", BLOW * 2)
        return hashed(path)

    study.blow("a/1/1/b.csv").blow("a/2/1/locked.csv").blow("a/3/1/growing.csv")
    with patched({"pipelines.common.disk.sha256": sha256}):
        yield study.run()


def bug(study):
    with patched({"pipelines.methods.spirometry.grade_session": None}):
        yield study.blow("a/1/1/b.csv").run()


def no_memory(study):
    def grade_session(*_, **__):
        raise MemoryError

    with patched({"pipelines.methods.spirometry.grade_session": grade_session}):
        yield study.blow("a/1/1/b.csv").run()


def dying_worker(study):
    with patched({"pipelines.execution.combining.VisitJob": DyingVisitJob}):
        study.settings("[airway]\nenabled = false").blow("a/002/1/b.csv")
        yield study.run("--workers", "1")


def hanging_worker(study):
    """The file is read first, so that the short limit holds only for the job that hangs."""
    study.settings("[airway]\nenabled = false\n[run]\nsettle_s = 0\ntimeout_s = 1")
    cli("check", study.blow("a/1/1/b.csv").path, "--workers", "0")
    with patched({"pipelines.execution.combining.VisitJob": HangingVisitJob}):
        yield study.run("--workers", "1")


OF_A_STUDY = {
    own_files: (
        *("no_centre:error", "link:error", "not_a_file:error", "unknown_centre:warning"),
        *("override_unmatched:error", "override_unmatched:warning", "override_lapsed:warning"),
        *("override_file_ignored:warning", "personal_column:warning", "personal_column:info"),
        *("covariate_is_text:warning", "covariate_renamed:info", "column_renamed:info"),
    ),
    decisions: ("readers_disagree:warning", "override_lapsed:info", "withdrawal_unmatched:warning"),
    later_test: ("refiled_in_part:warning",),
    losses: ("subjects_unreadable:error", "subjects_lost:error", "centre_lost:error"),
    disk_faults: ("unreadable:error", "still_copying:warning"),
    bug: ("internal_error:error",),
    no_memory: ("out_of_memory:error",),
    dying_worker: ("worker_died:error",),
    hanging_worker: ("worker_hung:error",),
}
