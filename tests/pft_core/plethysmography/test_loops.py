import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.common import UnmeasurableError
from pft_core.plethysmography import LoopOptions, combine_loops, measure_loops
from pft_core.plethysmography.simulate import simulate_loops
from tests.pft_core.washout.helpers import assert_plain, codes

DRY_KPA = 98 - 6.27
CLEAN = simulate_loops()
TIME, FLOW, SHIFT = CLEAN.time_s, CLEAN.flow_l_s, CLEAN.shift_volume_l


def measured(truth, options=None):
    signals = truth.time_s, truth.flow_l_s, truth.shift_volume_l
    return measure_loops(*signals, ambient_kpa=truth.ambient_kpa, options=options)


def half_sines(breaths, pause_s=0.0):
    """Flow at 200 Hz from (litres in, litres out, seconds in, seconds out) for each breath."""

    def half(volume_l, seconds):
        shape = np.sin(np.pi * (np.arange(round(seconds * 200)) + 0.5) / round(seconds * 200))
        return shape * volume_l * 200 / shape.sum()

    pause = np.zeros(round(pause_s * 200))
    return np.concatenate(
        [
            np.r_[half(-v_in, t_in), half(v_out, t_out), pause]
            for v_in, v_out, t_in, t_out in breaths
        ]
    )


def resistive(flow, sr=1.0, extra=0.0):
    return measure_loops(
        np.arange(flow.size) / 200, flow, sr * flow / DRY_KPA + extra, ambient_kpa=98
    )


@given(
    sr=st.floats(0.3, 6),
    per_litre=st.floats(-0.03, 0.03),
    offset=st.floats(-1, 1),
    breaths=st.lists(
        st.tuples(st.floats(0.7, 0.9), st.floats(0.7, 0.9), st.floats(0.8, 2), st.floats(1, 3)),
        min_size=3,
        max_size=8,
    ),
)
def test_any_pattern_gives_sr_and_a_volume_term_changes_nothing(sr, per_litre, offset, breaths):
    flow = half_sines(breaths)
    volume = (np.cumsum(flow) - flow / 2) / 200
    loops = resistive(flow, sr, per_litre * volume + offset).breaths
    assert [loop.sreff_kpa_s for loop in loops] == pytest.approx([sr] * len(breaths), rel=1e-4)


def test_regular_half_sines_give_the_closed_forms():
    result = combine_loops([resistive(half_sines([(0.9, 0.9, 1.3, 1.7)] * 5), 2)], frc_pleth_l=4)
    assert result.n_loops == 5
    assert result.swob_kpa_l2 == pytest.approx(2 * np.pi**2 * 0.81 / 8 * (1 / 1.3 + 1 / 1.7), 1e-4)
    assert (result.sgeff_per_kpa_s, result.reff_kpa_s_l) == pytest.approx((0.5, 0.5))
    assert result.sraw_two_point_kpa_s == pytest.approx(2)
    assert (result.vt_l, result.ti_s) == pytest.approx((0.9, 1.3), rel=0.002)
    assert_plain(result)


@pytest.mark.parametrize("sreff", [0.3, 0.7, 2.0, 6.0])
@pytest.mark.parametrize("opening", [0, 3])
@pytest.mark.parametrize("rate_hz", [100, 200, 1000])
def test_noisy_drifting_loops_are_recovered_within_2_percent(sreff, opening, rate_hz):
    for seed, drift in enumerate([-0.003, 0.001, 0.003]):
        truth = simulate_loops(
            sreff, seed=seed, opening=opening, rate_hz=rate_hz, drift_l_s=drift, volume_term=0.005
        )
        result = combine_loops([measured(truth)])
        assert result.n_loops == 10
        for name in ("sreff_kpa_s", "swob_kpa_l2", "vt_l", "ti_s"):
            assert getattr(result, name) == pytest.approx(getattr(truth, name), rel=0.02)


def test_the_simulators_closed_form_agrees_with_its_own_signals():
    truth = simulate_loops(2.5, opening=3, noise=0, irregularity=0)
    work = DRY_KPA * truth.shift_volume_l @ truth.flow_l_s / 200
    assert work / 10 == pytest.approx(truth.swob_kpa_l2, rel=1e-4)
    assert work / (truth.flow_l_s @ truth.flow_l_s / 200) == pytest.approx(2.5, rel=1e-4)


def test_an_open_loop_has_a_two_point_resistance_above_the_effective_one():
    result = combine_loops([measured(simulate_loops(3, opening=4))])
    assert result.sraw_two_point_kpa_s > 1.05 * result.sreff_kpa_s


def test_the_curves_are_free_of_drift():
    for loop in measured(simulate_loops(1.0, drift_l_s=0.002, noise=0)).breaths:
        assert loop.curve_shift_l == pytest.approx(loop.curve_flow_l_s / DRY_KPA, abs=1e-4)
        assert loop.curve_volume_l.max() == pytest.approx(loop.vt_l, rel=0.01)


@pytest.mark.parametrize("sreff", [0.3, 6.0])
@pytest.mark.parametrize("seed", range(4))
def test_sighs_pants_and_shutter_phases_are_left_out_by_name(sreff, seed):
    truth = simulate_loops(sreff, seed=seed, sighs=2, pants=15, shutter=True, drift_l_s=0.002)
    loops = measured(truth, LoopOptions(only_opening_loops=False))
    for loop in loops.breaths:
        middle_s = loop.start_s + loop.duration_s / 2
        phase = truth.phases[np.searchsorted(truth.phase_start_s, middle_s) - 1]
        if phase == "quiet":
            assert loop.included or loop.reason.startswith("shutter")
        else:
            assert loop.reason.startswith((phase, "shutter"))
    result = combine_loops([loops])
    assert result.n_loops == 9  # the shutter costs the breath after it
    assert result.sreff_kpa_s == pytest.approx(sreff, rel=0.02)
    assert_plain(loops)


def test_a_pause_is_no_shutter_phase_and_no_part_of_ti():
    flow = half_sines([(0.8, 0.8, 1.2, 1.5)] * 8, pause_s=1.0)
    noise = np.random.default_rng(0).standard_normal((2, flow.size))
    drift = 0.002 * np.arange(flow.size) / 200
    shift_only = 0.0002 * noise[1] + drift - 0.005 * noise[0] / DRY_KPA
    result = combine_loops([resistive(flow + 0.005 * noise[0], extra=shift_only)])
    assert result.n_loops == 8
    assert (result.ti_s, result.sreff_kpa_s) == pytest.approx((1.2, 1.0), rel=0.01)


@pytest.mark.parametrize(
    ("odd_breath", "rule"),
    [
        ((0.8, 0.8, 0.6, 0.6), None),
        ((0.8, 0.8, 0.6, 0.59), "panting"),
        ((1.4, 1.4, 1.5, 1.5), None),
        ((1.41, 1.41, 1.5, 1.5), "sigh"),
        ((0.4, 0.4, 1.5, 1.5), None),
        ((0.39, 0.39, 1.5, 1.5), "shallow"),
        ((0.9, 0.7, 1.5, 1.5), None),
        ((0.91, 0.7, 1.5, 1.5), "loop does not close"),
    ],
)
def test_each_rule_on_both_sides_of_its_limit(odd_breath, rule):
    quiet = [(0.8, 0.8, 1.5, 1.5)] * 3
    reason = resistive(half_sines([*quiet, odd_breath, *quiet])).breaths[3].reason
    assert (reason and reason.split(":")[0]) == rule


def test_breaths_cut_by_the_ends_of_the_file_are_left_out():
    loops = resistive(half_sines([(0.8, 0.8, 1.5, 1.5)] * 7)[40:-40]).breaths
    assert [loop.included for loop in loops] == [False, *[True] * 5, False]
    assert loops[0].reason.startswith("incomplete")


@pytest.mark.parametrize(
    ("shift", "code"),
    [(-SHIFT, "inverted_shift_volume"), (SHIFT * np.sign(TIME - 15), "inconsistent_loops")],
)
def test_a_wrong_sign_gives_a_reason_and_no_resistance_even_on_override(shift, code):
    loops = measure_loops(TIME, FLOW, shift, ambient_kpa=98)
    assert codes(loops) == [code]
    assert all(loop.sreff_kpa_s is None and "shift volume" in loop.reason for loop in loops.breaths)
    result = combine_loops([loops], breath_overrides={(0, n): True for n in range(1, 11)})
    assert result.sreff_kpa_s is None
    assert "shift volume" in result.missing[0].reason


@pytest.mark.parametrize(
    ("signals", "ambient_kpa", "code"),
    [
        ((TIME, FLOW, SHIFT), 980, "ambient_pressure"),
        ((TIME, FLOW, SHIFT), float("nan"), "ambient_pressure"),
        ((TIME, FLOW, SHIFT * 1000), 98, "shift_volume_unit"),
        ((TIME, FLOW, SHIFT * 0 + 0.01), 98, "shift_volume_unit"),
        ((TIME, FLOW * 0, SHIFT), 98, "no_breaths"),
        ((TIME, FLOW * 1000, SHIFT), 98, "flow_unit"),
        ((TIME + (TIME > 9), FLOW, SHIFT), 98, "time_gap"),
    ],
)
def test_signals_without_loops_get_a_cause(signals, ambient_kpa, code):
    with pytest.raises(UnmeasurableError) as refusal:
        measure_loops(*signals, ambient_kpa=ambient_kpa)
    assert refusal.value.code == code


@pytest.mark.parametrize("count", [4, 5])
def test_a_median_needs_five_loops(count):
    result = combine_loops([measured(simulate_loops(breaths=count))])
    assert (result.sreff_kpa_s is None) == (count < 5)
    assert codes(result) == ["too_few_loops"] * (count < 5)
    assert_plain(result)


def test_the_loops_of_several_trials_are_pooled_and_can_be_overridden():
    breath, sigh = (0.8, 0.8, 1.5, 1.5), (2.0, 2.0, 1.5, 1.5)
    trials = [
        resistive(half_sines([breath] * 3), 1),
        resistive(half_sines([breath, breath, sigh]), 3),
    ]
    assert combine_loops(trials).sreff_kpa_s == pytest.approx(1)
    result = combine_loops(trials, breath_overrides={(0, 1): False, (1, 3): True, (1, 9): True})
    assert result.sreff_kpa_s == pytest.approx(3)
    accepted = result.trials[1].breaths[2]
    assert (accepted.auto_included, accepted.override, accepted.included) == (False, True, True)
    assert codes(result) == ["override_unmatched"]


@given(
    signal=st.sampled_from([0, 1]),
    at=st.integers(0, TIME.size - 1),
    length=st.integers(1, 3000),
    gain=st.sampled_from([0.0, -1.0, 0.1, 3.0]),
)
def test_damaged_signals_give_plain_positive_results(signal, at, length, gain):
    signals = [FLOW.copy(), SHIFT.copy()]
    signals[signal][at : at + length] *= gain
    try:
        loops = measure_loops(TIME, *signals, ambient_kpa=98)
    except UnmeasurableError:
        return
    assert_plain(loops)
    assert all(loop.sreff_kpa_s > 0 if loop.included else loop.reason for loop in loops.breaths)
    assert_plain(combine_loops([loops]))


@pytest.mark.parametrize("wrong", [{"min_loops": 0}, {"sigh_ratio": 0.9}, {"shallow_ratio": 2}])
def test_a_wrong_option_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        LoopOptions(**wrong)
