"""One study through ten nights. Blows are simulated with a known FVC, and the largest counts."""

import shutil

from tests.pipelines.decisions.deciding import (
    correct,
    curves,
    signal_of,
    tables_with,
    typed,
    values,
)
from tests.studies import Study, cli

LIST = "centre,subject,sex,age,height_cm\nnorth,001,male,40,175\nnorth,002,male,40,175\n"
LIST += "north,W77,male,40,175\nsouth,001,female,60,160\n"
TABLE = "subject,visit,fev1_l,fvc_l\n001,1,2.0,2.6\n001,2,2.0,6.2\n"


def test_decisions_last(study, tmp_path):
    def night(**changed):
        """All that is not named must be as the night before."""
        expected.update({key.replace("_", "/"): value for key, value in changed.items()})
        known = {key: value for key, value in expected.items() if value}
        assert values(study.run(), "fvc_l", 1) == known
        assert not {"override_lapsed", "override_unmatched"} & study.codes()

    def judge(reader, action, fvc_l):
        typed(study, {"action": action, "signal_id": signal_of(study, fvc_l), "reviewer": reader})

    # 1. The first exports.
    expected = {}
    blows = [("001", 1, 1, 4.4), ("001", 1, 2, 4.0), ("002", 1, 1, 3.8), ("002", 1, 2, 3.5)]
    study.write("subjects.csv", LIST).write("raw/south/table.csv", TABLE)
    study.write("raw/north/curves.csv", curves(*blows))
    night(north_001_1=4.4, north_002_1=3.8, south_001_1=2.6, south_001_2=6.2)
    slip = study.row("findings", code="implausible_change")

    # 2. A reader rejects two blows: one by its samples, one as earlier pages saved it.
    judge("reader 1", "reject", 4.4)
    file = study.file("curves.csv")
    by_file = {"centre": "north", "subject": "002", "file": file["file_id"], "recording": 3}
    typed(study, by_file | {"action": "reject", "sha256": file["sha256"], "reviewer": "reader 1"})
    assert cli("findings", study.path, "--ask", slip["finding_id"]).status == 0
    night(north_001_1=4.0, north_002_1=3.5)

    # 3. Both exports grow, and a new person comes first.
    blows = [("W77", 1, 1, 4.9), ("W77", 1, 2, 4.7), *blows, ("001", 2, 1, 4.1)]
    study.write("raw/north/curves.csv", curves(*blows))
    study.write("raw/south/table.csv", table := TABLE + "031,3,2.9,3.6\n")
    night(north_W77_1=4.9, north_001_2=4.1, south_031_3=3.6)
    asked = study.row("findings", status="asked")
    assert (asked["finding_id"], asked["first_seen"]) == (slip["finding_id"], slip["first_seen"])

    # 4. A re-export under another name, and a loose copy of a rejected blow.
    (study.path / "raw/north/curves.csv").unlink()
    study.write("raw/north/export.csv", curves(*blows[::-1])).blow("north/001/1/blow.csv", 4.4)
    night()

    # 5. A second reader agrees on one blow and not on the other.
    judge("reader 2", "reject", 4.4)
    judge("reader 2", "accept", 3.8)
    judge("reader 2", "reject", 4.9)
    night(north_002_1=3.8, north_W77_1=4.7)
    assert study.row("findings", code="readers_disagree")["subject"] == "002"

    # 6. A third reader decides, and the centre confirms its typing error.
    judge("reader 3", "reject", 3.8)
    correct(study, "south/001", "fvc_l", "2.7", "--visit", "2")
    night(north_002_1=3.5, south_001_2=2.7)
    assert not {"readers_disagree", "implausible_change"} & study.codes()

    # 7. The new person in the south turns out to be north/002, who has moved.
    correct(study, "south/031", "centre", "north/002")
    night(south_031_3=None, north_002_3=3.6)

    # 8. A person withdraws.
    study.write("raw/north/W77/1/report.pdf", "%PDF-1.4").write("raw/north/W77/2/b.csv", b"\0\1")
    typed(study, {"action": "withdraw", "centre": "north", "subject": "W77"})
    night(north_W77_1=None)
    assert tables_with(study, "W77") == {"decisions"}

    # 9. The next exports still hold that person, and a new visit of the one who moved.
    study.write("raw/north/export.csv", curves(*blows, ("W77", 2, 1, 4.8)))
    study.write("raw/south/table.csv", table + "031,4,2.8,3.4\n")
    night(north_002_4=3.4)
    assert tables_with(study, "W77") == {"decisions"}

    # 10. Nothing is new. A fresh run gives the same results, given the earlier attachments.
    night()
    assert study.rows("changes") == []
    copy = shutil.copytree(study.path, tmp_path / "copy", symlinks=True, ignore=_cache)
    fresh = Study(copy).write("overrides/empty.csv", "").run()
    assert fresh.rows("runs")[-1]["n_files_read"] >= 3
    assert fresh.tables() == study.tables()


def _cache(_, names):
    return [name for name in names if "cache" in name]
