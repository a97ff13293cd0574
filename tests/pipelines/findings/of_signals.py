"""Cases for the codes of recordings and their quality."""

from functools import cache

import numpy as np

from pft_core import airway
from pft_core.common import Sex
from pft_core.esi import esi_from_curve
from pft_core.plethysmography.simulate import simulate_loops
from pft_core.spirometry import simulate_blow, spoil_blow
from pft_core.washout import measure_washout
from pft_core.washout.simulate import Lung, simulate_washout
from tests.pipelines.findings.inputs import (
    BLOW,
    FLOW,
    LUNG,
    MAN,
    SIGNALS,
    TIME,
    VOLUME,
    blow,
    csv,
    later,
    one,
    several,
    table,
)
from tests.studies import blow_text


def shaped(flow_of, seconds=10.0):
    """A blow with this flow, after a rise of 40 ms."""
    time = np.arange(0, seconds + 0.2, 0.01)
    return csv(time_s=time, flow_l_s=np.clip((time - 0.2) / 0.04, 0, 1) * flow_of(time - 0.2))


def loop(slow_share=0.0, offset_l_s=0.0, refill_l=4.0):
    """A blow of 4 L and the breath in after it."""
    volume = simulate_blow(4, 0.8, slow_share=slow_share, duration_s=15.5)[1][20:]
    volume = np.append(volume, volume[-1] - refill_l * np.linspace(0, 1, 150))
    time = np.arange(volume.size) / 100
    return blow(time, volume + offset_l_s * time)


@cache
def _washout(lung, **setup):
    return simulate_washout(lung, rate_hz=50, **setup)


@later
def washout(lung=None, above="", *, time=1, flow=1, gas=1, zero=0, keep=slice(None), **setup):
    """`time`, `flow` and `gas` scale those signals, and `zero` shifts the gas."""
    test = _washout(lung, **setup)
    signals = {
        "time_s": test.time_s * time,
        "flow_l_s": test.flow_l_s * flow,
        f"{setup.get('tracer', 'n2')}_pct": test.tracer_pct * gas + zero,
    }
    return csv(above, **{name: samples[keep] for name, samples in signals.items()})


@later
def washout_until(seconds_after_end_point, lung=None):
    test = _washout(lung)
    measured = measure_washout(test.time_s, test.flow_l_s, test.tracer_pct)
    end_s = measured.breaths[measured.end_point_breath + 1].start_s + seconds_after_end_point
    return washout(lung, keep=test.time_s < end_s)()


@later
def washout_with_falling_plateaus():
    """The sensor's gain falls through each expiration, and more so from breath to breath."""
    test = _washout(None)
    volume = np.cumsum(test.flow_l_s) / 50
    starts = np.where(np.diff(test.flow_l_s > 0, prepend=False), np.arange(volume.size), 0)
    expired_l = (volume - volume[np.maximum.accumulate(starts)]).clip(0)
    return washout(gas=1 - expired_l * (0.08 + 0.002 * test.time_s) * (test.tracer_pct < 70))()


@later
def uncompensated_loops():
    box = simulate_loops(0.8, rate_hz=50)
    shift_l = box.shift_volume_l + 0.05 * np.cumsum(box.flow_l_s) / 50
    signals = {"time_s": box.time_s, "flow_l_s": box.flow_l_s, "shift_volume_l": shift_l}
    return csv("# ambient_kpa: 100\n", **signals)


@later
def b_file(version):
    test = _washout(None)
    token = f"\t(SPW_V{version};Pre=0;Post=0)" if version else ""
    n2, nothing = test.tracer_pct, 0 * test.time_s
    columns = test.time_s * 1000, -test.flow_l_s, 99 - n2, nothing, n2, nothing
    rows = ("\t".join(map(str, row)) for row in np.column_stack(columns).round(4).tolist())
    return f"Time\tFlow_BTPS\tO2\tCO2\tN2\tMMss{token}\n" + "\n".join(rows) + "\n"


@later
def loops(above="# ambient_kpa: 98\n", *, flow=1, shift=lambda time: 1, **setup):
    test = simulate_loops(rate_hz=100, **setup)
    mouth = {"mouth_pressure_kpa": test.mouth_pressure_kpa} if "frc_pleth_l" in setup else {}
    moved = {
        "flow_l_s": test.flow_l_s * flow,
        "shift_volume_l": test.shift_volume_l * shift(test.time_s),
    }
    return csv(above, time_s=test.time_s, **moved, **mouth)


@later
def lung_blow(narrowing, seconds, **setup):
    made = airway.simulate_blow(LUNG, narrowing, seed=1, **setup)
    return blow(made.time_s[made.time_s <= seconds], made.volume_l[made.time_s <= seconds])


def response(narrowing, pre_seconds=16, **setup):
    return {
        "1/1/pre.csv": lung_blow(narrowing, pre_seconds, **setup),
        "1/1/post.csv": lung_blow(None, 16, **setup),
    }


# fmt: off
RECORDINGS = {
    "no_samples:error": one("time_s,volume_l\n0,0\n"),
    "too_short:error": one(SIGNALS),
    "extra_values:error": one(f"{SIGNALS}0,03,0,3\n0.04,0.4\n"),
    "not_finite:error": one(f"{SIGNALS}0.03,inf\n0.04,0.4\n"),
    "out_of_range:error": one(blow(volume=1000 * VOLUME)),
    "unknown_unit:error": one(BLOW.replace("volume_l", "Volume [dL]")),
    "no_time:error": one(csv(flow_l_s=FLOW, volume_l=VOLUME)),
    "no_flow:error": one(csv(time_s=TIME, n2_pct=VOLUME)),
    "no_tracer:error": one(csv(time_s=TIME, flow_l_s=VOLUME, co2_pct=VOLUME)),
    "two_tracers:error": one(csv(time_s=TIME, flow_l_s=VOLUME, n2_pct=VOLUME, sf6_pct=VOLUME)),
    "several_recordings:error":
        one(csv(trial=np.arange(TIME.size) % 2 + 1, time_s=TIME, volume_l=VOLUME)),
    "several_expirations:error": one(blow(volume=0.5 * np.sin(2 * TIME))),
    "time_backwards:error": one(f"{SIGNALS}0.005,0.2\n0.04,0.4\n"),
    "time_gap:error": one(blow(TIME + (TIME > 0.8))),
    "slow_sampling:error": one(blow(TIME * 20)),
    "implausible_time:error": one(blow(TIME / 1000)),
    "implausible_size:error": one(blow(volume=10 * VOLUME)),
    "channels_disagree:error": one(blow(flow_l_s=FLOW / 2)),
    "reversed_flow:error": one(blow(volume=-VOLUME)),
    "no_blow:error": one(blow(volume=0 * VOLUME)),
    "sample_rate:error": one(washout(keep=slice(None, None, 20))),
    "flow_unit:error": one(loops(flow=20)),
    "no_breaths:error": one(loops(flow=0)),
    "no_washout:error": one(washout(gas=0, zero=78)),
    "no_baseline:error":
        one(washout(keep=slice(np.argmax(_washout(None).tracer_pct < 70) - 60, None))),
    "tracer_range:error": one(washout(gas=0.5)),
    "impossible_frc:error": one(washout(Lung(frc_l=6), flow=3)),
    "dead_space:error": one(washout(above="# dead_space_pre_l: 0.5\n")),
    "no_ambient_pressure:error": one(loops("")),
    "ambient_pressure:error": one(loops("# ambient_kpa: 112\n")),
    "shift_volume_unit:error": one(loops(shift=lambda time: 0.001, noise=0)),
    "mouth_pressure_unread:warning":
        one("time_s,flow_l_s,shift_volume_l,mouth_pressure_kpa\n0,1,0,x\n1,2,0,x\n"),
}
WITH_AIRWAY = {"list": [MAN], "settings": "airway.enabled = true"}
SHORT = blow(*spoil_blow(TIME, VOLUME, "early_end", 1.2))
METHODS = {
    "no_acceptable_blow:error": one(blow(*spoil_blow(TIME, VOLUME, "cough"))),
    "no_acceptable_blow:warning": one(SHORT),
    "device_rejected_blow:warning": one(f"# Accepted: no\n{BLOW}"),
    "faulty_zero_flow:warning": one(blow(TIME, simulate_blow(4, 0.4)[1] + 0.05 * TIME)),
    "blows_cut_short:warning": several(*(blow_text(x, 1.5, duration_s=3) for x in (4, 4.02, 4.04))),
    "weak_effort:warning": one(shaped(lambda time: 3 * np.exp(-((time / 1.4) ** 2)))),
    "suspect_zero_flow:warning": one(loop(slow_share=0.6, offset_l_s=0.022)),
    "suspect_leak:warning": one(loop(refill_l=4.18)),
    "suspect_best_blow:warning": several(*(blow_text(x) for x in (4, 4.02, 4.5))),
    "uneven_flow:warning":
        one(shaped(lambda time: 5 * np.exp(-time / 0.8) - 0.8 * (abs(time - 0.6) < 0.05))),
    "coarse_signal:warning":
        one(blow(TIME, simulate_blow(0.2, 0.05)[1] + simulate_blow(2, 1.5)[1])),
    "esi_misses_peak:info":
        one(shaped(lambda time: 4 * np.exp(-time / 0.05) + 2 * np.exp(-time / 2), 15)),
    "airway_poor_fit:info": response(airway.Response(0.28, 8, 4), noise_l_s=0.05) | WITH_AIRWAY
        | {"settings": "airway.enabled = true\nairway.poor_fit_limit = 0.001"},
    "airway_at_bound:info": response(airway.Response(0.85, 6, 8), variation=0) | WITH_AIRWAY,
    "airway_unusable_curves:info": response(airway.Response(0.28, 8, 4), 1.6) | WITH_AIRWAY,
    "leak:error": one(washout(fault="leak")),
    "leak:warning": one(washout(flow=1 - 0.35 * (
        (abs(_washout(None).time_s - 50) < 9) & (_washout(None).flow_l_s > 0)))),
    "gas_out_of_step:error": one(washout(gas_delay_s=-0.3)),
    "gas_out_of_step:warning": one(washout(gas_delay_s=0.06)),
    "flow_zero:error": one(washout(flow=1 + 0.14 * (_washout(None).flow_l_s > 0)))
        | {"settings": "washout.max_signal_error = 0.06"},
    "flow_zero:warning": one(washout(flow=1 + 0.14 * (_washout(None).flow_l_s > 0))),
    "gas_zero:error": one(washout(zero=0.3)),
    "gas_zero:warning": one(washout(zero=0.12)),
    "end_point_not_reached:error": one(washout(fault="early_stop")),
    "end_point_not_reached:warning":
        one(washout_until(-15, Lung(slow_share=0.5, slow_ventilation=0.15))),
    "shallow_end_point:warning": one(washout_until(2.7)),
    "sigh:warning": one(washout(fault="sigh")),
    "unsteady_start:warning": one(washout(fault="unsteady_start")),
    "use_consensus_protocol:error": one(washout(vt_l=0.8)),
    "frc_outlier:error": several(washout(), washout(seed=1), washout(Lung(frc_l=2))),
    "frc_not_repeatable:warning": several(washout(), washout(Lung(frc_l=2.6))),
    "few_tests:warning": one(washout()),
    "no_usable_test:warning": one(washout(fault="early_stop")),
    "negative_scond:warning": one(washout_with_falling_plateaus()),
    "negative_sacin:warning": one(washout_with_falling_plateaus()),
    "mixed_tracers:warning": several(washout(), washout(tracer="sf6")),
    "crosstalk_uncorrected:warning": one(b_file("3.2.0")),
    "crosstalk_unknown:warning": one(b_file(None)),
    "spiroware_versions:warning": several(b_file("3.2.0")) | {"2/1/b.txt": b_file("3.3.1")},
    "inverted_shift_volume:error": one(loops(shift=lambda time: -1)),
    "inconsistent_loops:error": one(loops(shift=lambda time: np.sign(time - 15))),
    "thermal_artefact:warning": one(uncompensated_loops()),
    "too_few_loops:warning": one(loops(breaths=3)),
    "too_few_shutters:warning":
        one(loops(frc_pleth_l=3)) | {"settings": "plethysmography.min_shutters = 4"},
    "frc_spread:warning": several(loops(frc_pleth_l=3), loops(frc_pleth_l=3.4)),
    "not_reciprocal:error": table("subject,sreff_kpa_s,sgeff_per_kpa_s", "1,2.0,2.0"),
    "two_groups:error": {
        f"1/1/{name}_{n}.csv": blow_text(fvc_l + n / 50)
        for name, fvc_l in (("rest", 4), ("inhaler", 4.1)) for n in (1, 2, 3)
    },
}
# fmt: on
OF_A_CENTRE = RECORDINGS | METHODS


def airway_status(pre=((VOLUME, FLOW),), **person):
    person = {"sex": Sex.MALE, "age": 40, "height_cm": 175} | person
    return airway.airway_response(pre, pre, **person).status


# These codes never reach a table. Each function returns the code, or raises it.
IN_PYTHON = {
    "missing_samples": lambda: measure_washout(TIME, VOLUME, VOLUME * np.nan),
    "time_not_increasing": lambda: measure_washout(TIME[::-1], VOLUME, VOLUME),
    "gas_delay": lambda: measure_washout(TIME, VOLUME, VOLUME, gas_delay_s=600),
    "no_descending_limb": lambda: esi_from_curve(TIME, TIME),
    "poor_fit": lambda: esi_from_curve(TIME, 2 + np.cos(9 * TIME) * np.exp(-TIME / 99)),
    "child": lambda: airway_status(age=8),
    "missing_demographics": lambda: airway_status(sex=None),
    "missing_stage": lambda: airway_status(()),
    "unusable_curves": lambda: airway_status([(VOLUME, 0 * VOLUME)]),
}
