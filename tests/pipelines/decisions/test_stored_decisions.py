"""Decisions that the releases stored, in `overrides.csv` or from their review page, still apply."""

import tarfile
from pathlib import Path

import pytest

from tests.studies import Study

RELEASES = Path(__file__).parents[2] / "releases"
# As the review page of b74ccce saved it.
PAGE = (
    "\ufeffcentre,subject,visit,file,recording,breath,action,reason,reviewer,decided_at,sha256\r\n"
)
PAGE += 'north,001,1,{file_id},1,,reject,cough,"reader 1",2026-03-04T09:30:00.000Z,{sha256}\r\n'


@pytest.mark.parametrize("release", ["d9d909a", "b74ccce"])
def test_stored_decisions_attach_to_their_recordings(release, tmp_path, no_report):
    with tarfile.open(RELEASES / release / "study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    study = Study(tmp_path / "study")
    study.write("study.toml", (study.path / "study.toml").read_text() + "[airway]\nenabled = false")
    study.write("overrides/review.csv", PAGE.format(**study.file("001/1/blow_pre_1.csv.gz")))

    def rejected():
        blows = {x["signal_id"] for x in study.rows("blows", override="reject")}
        return blows, study.row("washout_breaths", override="reject")["breath"]

    study.run()
    files = {study.file(f"001/1/blow_{x}_1.csv.gz")["file_id"] for x in ("pre", "post")}
    expected = {x["signal_id"] for x in study.rows("blows") if x["file_id"] in files}, 9
    assert rejected() == expected
    # What the earlier release had found is not new on the night of the upgrade.
    known = study.rows("findings", severity="error")
    assert known
    assert {x["first_seen"] for x in known} == {study.rows("runs")[-2]["started"]}

    for path in list((study.path / "raw/north/001/1").glob("*_1.csv.gz")):
        path.rename(path.with_name(path.name.replace("_1", "_9")))
    study.run()
    assert rejected() == expected
    assert {x["status"] for x in study.rows("decisions")} == {"applied"}
