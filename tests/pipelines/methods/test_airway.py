import pytest

from pft_core import airway
from pft_core.common import Sex
from tests.studies import Study, cli

LUNG = airway.plausible_lung(Sex.MALE, 40, 175, 4.8, 0.3)
CONDUCTING, ACINAR = airway.Response(0.28, 8, 4), airway.Response(0.5, 20, 5)
# subject: the narrowing before the drug, and for how many seconds each pre blow is recorded
VISITS = {
    "placed": (CONDUCTING, [16, 16, 16]),
    "placebo": (None, [16, 16, 16]),
    "acinar": (ACINAR, [16, 16, 16]),
    "usable": (CONDUCTING, [4.0]),
    "short": (CONDUCTING, [1.1]),
}


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("airway") / "study")
    for subject, (narrowing, lengths) in VISITS.items():
        for stage, response, seconds in (("pre", narrowing, lengths), ("post", None, [16] * 3)):
            for number, length in enumerate(seconds):
                seed = number + 10 * len(stage)
                blow = airway.simulate_blow(LUNG, response, variation=0.3, seed=seed)
                kept = blow.time_s <= length
                signals = {"time_s": blow.time_s[kept], "volume_l": blow.volume_l[kept]}
                study.recording(f"a/{subject}/1/{stage}{number}.csv", signals)
    people = "".join(f"a,{subject},male,40,175\n" for subject in VISITS)
    study.write("subjects.csv", f"centre,subject,sex,age,height_cm\n{people}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        return study.run()


def of(trial, table, subject):
    return [row for row in trial.rows(table) if row["subject"] == subject]


def test_visits_carry_the_response_with_its_intervals(trial):
    before, after = (LUNG.tree(x).resistance_and_compliance()[0][:17] for x in (CONDUCTING, None))
    truths = vars(CONDUCTING) | {"delta_r_total_pct": 100 * (after.sum() / before.sum() - 1)}
    rows = of(trial, "visits", "placed")
    assert [(row["airway_status"], row["airway_caution"]) for row in rows] == [("ok", None)] * 2
    for name, truth in truths.items():
        assert rows[0][f"{name}_low"] < truth < rows[0][f"{name}_high"]
    fvc = {row["stage"]: row["fvc_l"] for row in rows}
    assert rows[0]["delta_vc_l"] == pytest.approx(fvc["post"] - fvc["pre"], abs=0.002)


def test_the_total_is_given_without_a_response_or_a_site(trial):
    [placebo], [acinar] = (of(trial, "airway_response", x) for x in ("placebo", "acinar"))
    assert (placebo["status"], acinar["status"]) == ("no_response", "site_undetermined")
    assert placebo["delta_r_total_pct_low"] < 0 < placebo["delta_r_total_pct_high"]
    assert acinar["delta_r_total_pct"] < 0
    assert (placebo["pg"], acinar["pg"], of(trial, "airway_generations", "acinar")) == (
        None,
        None,
        [],
    )


def test_a_stage_with_only_usable_blows_is_fitted_if_its_limb_is_sound(trial):
    [usable], [short] = (of(trial, "airway_response", x) for x in ("usable", "short"))
    assert (usable["status"], usable["delta_vc_l"]) == ("ok", None)
    assert usable["pg_low"] < CONDUCTING.pg < usable["pg_high"]
    assert "No pre blow is acceptable" in usable["caution"]
    assert (short["status"], short["delta_r_total_pct"]) == ("unusable_curves", None)


def test_explain_gives_the_total_and_only_a_site_that_exists(trial):
    usable, acinar = (cli("explain", trial.path, "a", x).out for x in ("usable", "acinar"))
    assert "No pre blow is acceptable" in usable
    assert "Site of the airway response" in usable
    assert "delta_r_total_pct" in acinar
    assert "Site of the airway response" not in acinar
