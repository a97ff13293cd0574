import pytest

from tests.studies import ADULTS

BOX = "subject,sreff_kpa_s,frc_pleth_l,vt_l,ti_s\n"
MAN = "centre,subject,sex,age,height_cm\n" + "".join(f"a,{n},male,45,175\n" for n in range(1, 7))


def run(study, table, listed=ADULTS):
    return study.write("subjects.csv", listed).write("raw/a/table.csv", table).run()


def test_trials_give_the_largest_volumes_and_pef_and_the_other_flows_of_the_best(study):
    header = "subject,fev1_l,fvc_l,pef_l_s,fef25_l_s,fef50_l_s,fef75_l_s\n"
    stage = run(study, header + "001,3.2,3.9,9,8,5,2\n001,3.1,4.2,8,7,4,1.3\n").row("spirometry")
    assert (stage["fev1_l"], stage["fvc_l"], stage["pef_l_s"]) == (3.2, 4.2, 9)
    assert (stage["fev1_fvc"], stage["source"]) == (3.2 / 4.2, "reported")
    # Least squares through the peak gives the second trial's five points a slope of 1.39.
    assert stage["esi_five_point"] == pytest.approx((24.9 - 20) / 6, abs=0.02)


def test_recording_wins_over_a_reported_value_and_both_are_kept(study):
    run(study.blow("a/001/1/blow.csv", 4.0), "subject,fvc_l,vc_l\n001,4.5,4.6\n")
    stage = study.row("spirometry")
    assert (round(stage["fvc_l"], 2), stage["vc_l"], stage["source"]) == (4, 4.6, "both")
    assert study.row("reported", measure="fvc_l")["value"] == 4.5
    assert "reported_disagrees" in study.codes()


def test_fev1_above_fvc_gives_a_finding_and_no_numbers(study):
    stage = run(study, "subject,fev1_l,fvc_l\n001,4,3\n").row("spirometry")
    assert (stage["fev1_l"], stage["fev1_fvc"]) == (None, None)
    assert "FEV1 (4 L) is above FVC" in stage["reason"]
    assert study.row("findings", code="fev1_above_fvc")["line"] == 2


def test_ratio_of_75_among_fractions_gets_no_z(study):
    run(study, "subject,fev1_fvc\n001,75\n002,0.75\n")
    assert [row["fev1_fvc_z"] is None for row in study.rows("visits")] == [True, False]
    assert "looks like %" in study.row("findings", code="impossible_value")["message"]


def test_kraemer_check_row_with_sgeff_and_reff_derived(study):
    visit = run(study, BOX + "1,0.6058,3.0,0.9,1.3\n", MAN).row("visits")
    assert (visit["sreff_z"], visit["sgeff_z"]) == pytest.approx((0, 0), abs=1e-3)
    assert (visit["sgeff_per_kpa_s"], visit["reff_kpa_s_l"]) == pytest.approx(
        (1.6507, 0.2019), abs=1e-4
    )
    assert study.row("zscores", measure="sreff_kpa_s")["swob_basis"] == "predicted"
    assert study.row("zscores", measure="frc_pleth_l")["equation"] == "gli_volumes_2021"


@pytest.mark.parametrize(
    ("labels", "cells"),
    [("BF [1/min],TI/Ttot [%]", "20,40"), ("Ttot,TE", "3,1.8"), ("VT/TI", "0.75")],
)
def test_ti_and_sreff_are_derived_where_the_table_allows(study, labels, cells):
    stage = run(study, f"subject,sGeff,VT,{labels}\n001,2,0.9,{cells}\n").row("plethysmography")
    assert (stage["ti_s"], stage["sreff_kpa_s"]) == pytest.approx((1.2, 0.5))


@pytest.mark.parametrize(("highest", "flagged"), [(3.21, False), (3.22, True)])
def test_trials_give_their_median_and_frc_may_spread_by_seven_percent(study, highest, flagged):
    rows = f"001,0.9,3.0,1,1\n001,0.6,3.0,1,1\n001,0.7,{highest},1,1\n"
    stage = run(study, BOX + rows).row("plethysmography")
    assert (stage["sreff_kpa_s"], stage["frc_pleth_l"], stage["n_frc"]) == (0.7, 3.0, 3)
    assert ("frc_spread" in study.codes()) == flagged


def test_table_sent_again_with_more_rows_counts_each_trial_once(study):
    study.write("raw/a/old.csv", BOX + "001,0.6,3,1,1\n")
    assert (
        run(study, BOX + "001,0.6,3,1,1\n001,0.8,3,1,1\n").row("plethysmography")["sreff_kpa_s"]
        == 0.7
    )


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ("1,0.6,3,0.9,", "ti_s is missing"),
        ("1,0,3,0.9,1.3", "zero or less"),
        ("1,0.6,3000,0.9,1.3", "frc_pleth_l"),
    ],
)
def test_null_z_has_a_reason_that_names_the_input(study, row, named):
    score = run(study, f"{BOX}{row}\n", MAN).row("zscores", measure="sreff_kpa_s")
    assert (score["z"], score["band"]) == (None, None)
    assert named in score["reason"]


def test_one_value_that_may_be_cmh2o_is_never_a_silent_z(study):
    run(study, BOX + "1,6.2,3,0.9,1.3\n", MAN)
    assert "cmH2O" in study.row("findings", code="doubtful_unit")["message"]


def test_centre_in_the_wrong_unit_gets_no_z_until_the_setting_is_made(study):
    run(
        study,
        BOX
        + "".join(f"{n},{sreff},3,0.9,1.3\n" for n, sreff in enumerate([6.177, 3.9, 7, 8, 9], 1)),
        MAN,
    )
    assert {row["sreff_z"] for row in study.rows("visits")} == {None}
    message = study.row("findings", code="centre_unit")["message"]
    assert "looks like cmH2O*s" in message and "input.units.sreff_kpa_s" in message
    study.settings('[centres.a.input.units]\nsreff_kpa_s = "kPa*s"').run()
    assert study.row("visits", subject="1")["sreff_kpa_s"] == 6.177
    study.settings('[centres.a.input.units]\nsreff_kpa_s = "cmH2O*s"').run()
    assert study.row("visits", subject="1")["sreff_z"] == pytest.approx(0, abs=0.002)


def test_bronchodilator_change_in_units_percent_z_and_bands(study):
    table = "subject,stage,fev1_l,fef25_75_l_s,sgeff_per_kpa_s,frc_pleth_l,vt_l,ti_s\n"
    table += "1,pre,1.2,1,0.82535,3,0.9,1.3\n1,post,1.4,2,1.6507,3,0.9,1.3\n"
    run(study.settings("[bronchodilator.responder_pct]\nsgeff_per_kpa_s = 100"), table, MAN)
    rows = {row["measure"]: row for row in study.rows("bronchodilator")}
    sgeff, fev1, flow = rows["sgeff_per_kpa_s"], rows["fev1_l"], rows["fef25_75_l_s"]
    assert (sgeff["change_pct"], sgeff["change_z"]) == pytest.approx((100, 0.693147 / 0.12781))
    assert (sgeff["pre_band"], sgeff["change_band"], sgeff["responder"]) == (4, -4, True)
    assert (fev1["responder_2005"], fev1["responder_2022"], fev1["responder"]) == (
        True,
        False,
        None,
    )
    assert (flow["change"], flow["change_z"], flow["reason"]) == (1, None, "ethnicity is missing")
    # Without an FVC, "no" is not known.
    visit = study.row("visits", stage="pre")
    assert (visit["responder_2005"], visit["responder_2022"]) == (True, None)


def test_studys_own_equation(study):
    equation = (
        'name = "own"\nmeasure = "scond_per_l"\nintercept = 0.01\nage = 0.0005\nresidual_sd = 0.01'
    )
    run(study.settings(f"[[reference.equations]]\n{equation}"), "subject,scond_per_l\n001,0.05\n")
    assert study.row("visits")["scond_z"] == pytest.approx(2)
    assert study.row("zscores", equation="own")["band"] == 2


def test_flow_reported_as_zero_is_kept_with_a_finding_but_gives_no_z_or_percentage(study):
    run(study, "subject,stage,fef25_75_l_s\n001,pre,0\n001,post,0.2\n")
    assert study.row("visits", stage="pre")["fef25_75_l_s"] == 0
    assert "zero or less" in study.row("zscores", stage="pre")["reason"]
    assert (study.row("bronchodilator")["change_pct"], "zero_flow" in study.codes()) == (None, True)
