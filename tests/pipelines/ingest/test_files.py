import gzip

import pytest

from pft_core.washout.simulate import simulate_washout
from tests.pipelines.ingest.readers.test_forms import zipped
from tests.pipelines.ingest.readers.test_ndd import export_xml, patient, trial
from tests.studies import blow_text


def test_bad_file_is_rejected_with_its_line_and_costs_nothing_else(study):
    study.blow("a/001/1/blow1.csv").write("raw/a/001/1/blow2.csv", blow_text(3) + "0.5,3\n").run()
    assert study.file("blow2.csv")["reason"].startswith("line 1003: time runs backwards")
    found = study.row("findings", code="time_backwards")
    assert found["message"].startswith("a/001/1, blow2.csv, line 1003:")
    assert found["file_id"] == study.file("blow2.csv")["file_id"]
    assert study.row("spirometry")["fvc_l"] == pytest.approx(4, abs=0.001)
    assert study.attempt("--strict").status == 1


def test_subject_without_demographics_gets_the_indices_that_need_none(study):
    visit = study.blow("a/001/1/blow.csv").run().row("visits")
    assert (visit["esi"] is not None, visit["fev1_z"]) == (True, None)
    assert "sex is missing" in study.row("zscores", measure="fev1_l", headline=True)["reason"]


@pytest.mark.parametrize(
    "name", ["~$table.xlsx", "Thumbs.db", ".DS_Store", "print.pdf", "a.csv.part", "pdf.dat"]
)
def test_clutter_is_ignored_without_a_finding(study, name):
    study.write("subjects.csv", "centre,subject\na,001").blow("a/001/1/blow.csv")
    study.write(f"raw/a/001/1/{name}", b"%PDF-1.4").run("--strict")
    assert (study.file(name)["status"], study.codes()) == ("ignored", set())


def test_links_out_of_the_study_are_not_followed(study, tmp_path):
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside/blow.csv").write_text(blow_text(3))
    study.blow("a/001/1/blow.csv")
    (study.path / "raw/a/001/1/link.csv").symlink_to(tmp_path / "outside/blow.csv")
    (study.path / "raw/a/002").symlink_to(tmp_path / "outside")
    study.run()
    assert (len(study.rows("blows")), len(study.rows("files", code="link"))) == (1, 2)


def test_file_over_the_size_limit_is_refused(study):
    study.settings("[limits]\nfile_mb = 0.001").blow("a/001/1/blow.csv").run()
    assert "limits.file_mb" in study.row("files")["reason"]


def test_archive_counts_as_unpacked_where_it_lies(study):
    members = {"001/1/pre.csv": blow_text(3), "002/2/post.csv": blow_text(4), "002/2/x.csv": "?"}
    study.write("raw/a/batch.zip", zipped(members))
    study.write("raw/a/003/1/blow_post.csv.gz", gzip.compress(blow_text(5).encode())).run()
    found = [(x["subject"], x["visit"], x["stage"], round(x["fvc_l"])) for x in study.rows("blows")]
    assert found == [("001", "1", "pre", 3), ("002", "2", "post", 4), ("003", "1", "post", 5)]
    assert study.file("batch.zip/002/2/x.csv")["status"] == "rejected"


def test_same_recording_twice_counts_once_however_it_is_saved(study):
    german = blow_text().replace(",", ";").replace(".", ",")
    study.blow("a/001/1/blow.csv").write("raw/a/001/1/blow copy.csv", german).run()
    assert study.row("spirometry")["n_blows"] == 1
    assert study.file("blow copy.csv")["code"] == "duplicate_recording"


def test_same_recording_under_two_subjects_is_a_finding_for_both(study):
    study.blow("a/001/1/blow.csv").blow("a/002/1/blow.csv").run()
    assert len(study.rows("findings", code="same_recording_two_subjects")) == 2


def test_stage_of_the_export_wins_over_the_file_name(study):
    study.write("raw/a/001/1/pre.csv", "# stage: Post\n" + blow_text())
    study.blow("a/002/1/pre_post.csv", 3).run()
    assert study.row("blows")["stage"] == "post"
    assert study.file("pre_post.csv")["code"] == "unknown_stage"


def test_path_pattern_and_shipped_profile_need_no_code(study):
    steps = [0] * 20 + [round(65 * 0.98**n, 3) for n in range(700)]
    study.settings(
        '[centres.b]\nprofile = "volume_increments"\ninput.path_pattern = "{subject}-{visit}.dat"'
    )
    blow = study.write("raw/b/007-2.dat", "\n".join(map(str, steps))).run().row("blows")
    assert (blow["subject"], blow["visit"]) == ("007", "2")
    assert blow["fvc_l"] == pytest.approx(0.065 / 0.02, abs=0.001)


def test_recording_that_nobody_owns_names_the_setting(study):
    assert "input.path_pattern" in study.blow("a/blow.csv").run().row("files")["reason"]


def test_foreign_centre_column_needs_a_decision(study):
    study.write("raw/a/t.csv", "site,subject,fvc_l\nx,1,3\ny,1,4\n").run()
    assert study.row("files")["code"] == "centre_column"
    study.settings('[input.columns]\nsite = "centre"').run()
    assert [row["centre"] for row in study.rows("visits")] == ["x", "y"]


def test_tests_of_different_days_are_never_one_visit(study):
    no_curve = trial(None, None)
    days = (patient(day=day, trials=no_curve) for day in ("2020-06-01", "2021-06-01"))
    study.write("raw/a/export.xml", export_xml(*days))
    study.write("subjects.csv", "centre,subject,visit,visit_date\na,7,base,2020-06-01\n").run()
    assert [(x["visit"], x["age"]) for x in study.rows("visits")] == [
        ("2021-06-01", 41),
        ("base", 40),
    ]
    assert "visit_by_date" in study.codes()


def test_spiroware_versions_on_both_sides_of_the_cross_talk_fix(study):
    for seed, (centre, version) in enumerate([("old", "3.2.0"), ("new", "3.3.1")]):
        test = simulate_washout(seed=seed)
        samples = zip(test.time_s, test.flow_l_s, test.co2_pct, test.tracer_pct, strict=True)
        lines = [
            f"{1000 * t:.0f}\t{-flow:.4f}\t21\t{co2:.3f}\t{n2:.4f}\t29"
            for t, flow, co2, n2 in samples
        ]
        header = f"Time\tFlow_BTPS\tO2\tCO2\tN2\tMMss\t(SPW_V{version};Pre=0;Post=0)"
        study.write(f"raw/{centre}/1/1/B.txt", "\n".join([header, *lines]))
    assert study.run().row("findings", code="spiroware_versions")["centre"] == "old"
