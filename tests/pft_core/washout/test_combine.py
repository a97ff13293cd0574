"""Exclusion rules and pooling, on tests whose per-breath values are set by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pft_core.washout import WashoutOptions, combine_washouts
from tests.pft_core.washout.helpers import assert_plain, codes, measured

BASE = measured()[1]
CONSENSUS = WashoutOptions(protocol="consensus")
TURNOVER = 0.35 * np.arange(1, 19)
IN_RANGE = (TURNOVER >= 1.5) & (TURNOVER <= 6)
LINE = 0.1 + 0.04 * TURNOVER


def made(sn=LINE, volumes=(), turnover=TURNOVER, **indices):
    """18 breaths of 1.1 L, but for those in `volumes`, which is keyed by breath number."""
    breaths = tuple(
        replace(
            BASE.breaths[0],
            number=number,
            turnover=float(turnover[number - 1]),
            sn_per_l=float(sn[number - 1]),
            expired_l=dict(volumes).get(number, 1.1),
        )
        for number in range(1, 19)
    )
    return replace(BASE, breaths=breaths, **{"frc_l": 3.0, "vt_l": 1.1, **indices})


def with_outlier(offset):
    return made(LINE + offset * (np.arange(1, 19) == 10))


@pytest.mark.parametrize(
    ("protocol", "expired_l", "included"),
    [
        *(
            ("verbanck", *case)
            for case in [(0.949, False), (0.95, True), (1.4, True), (1.401, False)]
        ),
        *(
            ("consensus", *case)
            for case in [(0.824, False), (0.825, True), (1.375, True), (1.376, False)]
        ),
    ],
)
def test_the_breath_rule_on_both_sides_of_its_limits(protocol, expired_l, included):
    test = made(volumes={8: expired_l}, protocol=protocol)
    breath = combine_washouts([test], WashoutOptions(protocol=protocol)).tests[0].breaths[7]
    assert (breath.included, breath.used, breath.reason is None) == (included,) * 3


@pytest.mark.parametrize(("small_breaths", "included"), [(6, True), (7, False)])
def test_a_test_may_lose_a_third_of_its_breaths_and_no_more(small_breaths, included):
    test = made(volumes=dict.fromkeys(range(2, 2 + small_breaths), 0.8))
    (verdict,) = combine_washouts([test]).tests
    assert verdict.included is included
    assert codes(verdict) == ["use_consensus_protocol"] * (not included)


@pytest.mark.parametrize(
    ("frc_l", "included"), [(2.24, False), (2.25, True), (3.75, True), (3.76, False)]
)
def test_the_frc_rule_on_both_sides_of_its_limits(frc_l, included):
    visit = combine_washouts([made(), made(), made(frc_l=frc_l)])
    assert [verdict.included for verdict in visit.tests] == [True, True, included]
    assert visit.frc_l == pytest.approx((6 + frc_l) / 3 if included else 3)
    assert codes(visit.tests[2]) == ["frc_outlier"] * (not included)


def test_leaky_tests_have_no_say_in_the_median_frc():
    leaky = replace(measured(fault="leak")[1], frc_l=5.0)
    assert combine_washouts([leaky, leaky, made()]).frc_l == 3.0


@pytest.mark.parametrize(
    ("turnover", "used"), [(1.499, False), (1.5, True), (6.0, True), (6.001, False)]
)
def test_scond_uses_turnovers_from_1_5_to_6(turnover, used):
    turnovers = np.where(np.arange(18) == 9, turnover, TURNOVER)
    test = made(0.1 + 0.04 * turnovers, turnover=turnovers)
    assert combine_washouts([test]).tests[0].breaths[9].used is used


def test_outliers_are_the_points_outside_the_prediction_band():
    scatter = 0.01 * np.random.default_rng(1).standard_normal((3, 18))
    verdicts = set()
    for offset in np.linspace(0, 0.04, 41):
        sn = LINE + scatter
        sn[0, 9] += offset
        x, y = np.tile(TURNOVER[IN_RANGE], 3), sn[:, IN_RANGE].ravel()
        design = np.vander(x, 2)
        hat = design @ np.linalg.pinv(design)
        residual = y - hat @ y
        error = np.sqrt(residual @ residual / (x.size - 2) * (1 + hat.diagonal()))
        outside = np.abs(residual) > stats.t.ppf(0.975, x.size - 2) * error

        visit = combine_washouts([made(row) for row in sn])
        marked = np.array([[breath.outlier for breath in test.breaths] for test in visit.tests])
        assert marked[:, IN_RANGE].ravel().tolist() == outside.tolist()
        line = stats.linregress(x[~outside], y[~outside])
        slopes = visit.heterogeneity
        assert (slopes.scond_per_l, slopes.scond_se_per_l) == pytest.approx(
            (line.slope, line.stderr)
        )
        assert slopes.sacin_per_l == pytest.approx(sn[:, 0].mean() - line.slope * 0.35)
        verdicts.add(bool(marked[0, 9]))
    assert verdicts == {False, True}


def test_consensus_has_no_outlier_pass():
    test = replace(with_outlier(0.2), protocol="consensus")
    assert combine_washouts([test], CONSENSUS).tests[0].breaths[9].used


@given(scond=st.floats(-0.02, 0.15), sacin=st.floats(-0.05, 0.6))
def test_an_exact_line_gives_its_coefficients_in_every_variant(scond, sacin):
    slopes = combine_washouts([made(sacin + scond * TURNOVER)] * 3).heterogeneity
    line = pytest.approx([scond, sacin], abs=1e-9)
    assert [slopes.scond_per_l, slopes.sacin_per_l] == line
    assert [slopes.scond_star_per_l, slopes.sacin_star_per_l] == line
    assert [slopes.scond_vt / 1.1, slopes.sacin_vt / 1.1] == line
    assert slopes.n_points == 3 * IN_RANGE.sum()


def test_starred_variants_stop_at_turnover_3_and_skip_the_first_breath():
    sn = 0.1 + 0.08 * np.minimum(TURNOVER, 3)
    sn[0] = 0.05
    slopes = combine_washouts([made(sn, protocol="consensus")], CONSENSUS).heterogeneity
    assert slopes.scond_star_per_l == pytest.approx(0.08)
    assert slopes.sacin_star_per_l == pytest.approx(0.05 - 0.08 * 0.35)


def test_standard_errors_match_the_scatter_of_repeated_visits():
    options, rng = CONSENSUS, np.random.default_rng(0)
    visits = [
        combine_washouts(
            [made(rng.normal(LINE, 0.02), protocol="consensus") for _ in range(3)], options
        ).heterogeneity
        for _ in range(300)
    ]
    for name in ("scond", "sacin"):
        stated = np.sqrt(np.mean([getattr(v, f"{name}_se_per_l") ** 2 for v in visits]))
        assert stated == pytest.approx(
            np.std([getattr(v, f"{name}_per_l") for v in visits]), rel=0.12
        )


def test_negative_indices_are_kept_and_flagged():
    visit = combine_washouts([made(-0.01 - 0.01 * TURNOVER)] * 3)
    assert visit.heterogeneity.scond_per_l == pytest.approx(-0.01)
    assert codes(visit) == ["negative_scond", "negative_sacin"]


def test_without_a_first_breath_sacin_is_null_and_scond_stays():
    visit = combine_washouts([made(volumes={1: 0.8})])
    assert visit.heterogeneity.sacin_per_l is None
    assert visit.heterogeneity.scond_per_l == pytest.approx(0.04)
    assert_plain(visit)


def test_a_narrow_cluster_of_breaths_gives_no_scond():
    rejected = {(0, number): False for number in range(9, 19)}
    visit = combine_washouts([made()], test_overrides={0: True}, breath_overrides=rejected)
    assert visit.heterogeneity.scond_per_l is None
    assert "span" in visit.heterogeneity.missing[0].reason


@pytest.mark.parametrize(
    ("count", "found"), [(0, ["no_usable_test"]), (1, ["few_tests"]), (2, ["few_tests"]), (3, [])]
)
def test_what_a_visit_with_few_tests_gets(count, found):
    visit = combine_washouts([made()] * count)
    assert codes(visit) == found
    assert (visit.lci is not None, visit.lci_cv is not None) == (count > 0, count > 1)
    assert_plain(visit)


def test_a_study_can_demand_more_tests():
    visit = combine_washouts([made()], WashoutOptions(min_tests=2))
    assert (visit.n_tests, visit.lci, visit.heterogeneity.scond_per_l) == (1, None, None)
    assert_plain(visit)


def test_variation_between_tests():
    visit = combine_washouts([made(frc_l=2.7, lci=6.0), made(lci=8.0), made(frc_l=3.3, lci=10.0)])
    assert (visit.lci, visit.lci_cv, visit.frc_cv) == pytest.approx((8, 0.25, 0.1))


def test_an_override_of_a_test_keeps_the_automatic_verdict():
    tests = [made(), made(), made(frc_l=4.5)]
    visit = combine_washouts(tests, test_overrides={0: False, 2: True})
    verdicts = [(test.auto_included, test.override, test.included) for test in visit.tests]
    assert verdicts == [(True, False, False), (True, None, True), (False, True, True)]
    assert "median" in visit.tests[2].auto_reason
    assert visit.frc_l == pytest.approx(3.75)


def test_an_accepted_breath_escapes_the_outlier_pass():
    tests = [with_outlier(0.2), made(), made()]
    assert combine_washouts(tests).heterogeneity.scond_per_l == pytest.approx(0.04)
    visit = combine_washouts(tests, breath_overrides={(0, 10): True})
    breath = visit.tests[0].breaths[9]
    assert (breath.auto_included, breath.included, breath.used) == (False, True, True)
    assert "outlier" in breath.auto_reason
    assert visit.heterogeneity.scond_per_l != pytest.approx(0.04)


def test_accepting_a_breath_can_bring_its_test_back():
    test = made(volumes=dict.fromkeys(range(2, 9), 0.94))
    (verdict,) = combine_washouts([test], breath_overrides={(0, 2): True}).tests
    assert (verdict.auto_included, verdict.included) == (False, True)


def test_overrides_that_match_nothing_are_not_ignored():
    assert "override_unmatched" in codes(
        combine_washouts([made()], breath_overrides={(0, 19): True})
    )
    with pytest.raises(ValueError, match="test 1"):
        combine_washouts([made()], test_overrides={1: True})


def test_protocols_cannot_be_mixed_and_mixed_tracers_are_flagged():
    with pytest.raises(ValueError, match="consensus"):
        combine_washouts([made()], CONSENSUS)
    tests = [made(), made(), made(tracer="sf6")]
    assert codes(combine_washouts(tests)) == ["mixed_tracers"]
    assert combine_washouts(tests).tracer == "mixed"
    assert combine_washouts(tests, test_overrides={2: False}).tracer == "n2"


@pytest.mark.parametrize(
    ("frcs_l", "flagged"),
    [((2.85, 3, 3.15), False), ((2.84, 3, 3.15), True), ((2.9, 3, 3, 4.5), False)],
)
def test_included_frcs_that_do_not_repeat_within_a_tenth_are_flagged_and_kept(frcs_l, flagged):
    visit = combine_washouts([made(frc_l=frc_l) for frc_l in frcs_l])
    assert codes(visit) == ["frc_not_repeatable"] * flagged
    assert visit.n_tests == 3
