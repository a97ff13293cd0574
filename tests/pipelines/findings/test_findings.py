"""Makes every declared code occur, with each of its severities.

A case is named `code:severity`. Most are a centre of one shared study, and must be found there.
"""

import contextlib
import errno
import io
import zipfile
from functools import cache, partial
from pathlib import Path

import msgspec
import numpy as np
import pytest

from pft_core import airway, clinical, stats
from pft_core.common import Sex, UnmeasurableError
from pft_core.esi import esi_from_curve
from pft_core.plethysmography.simulate import simulate_loops
from pft_core.spirometry import simulate_blow, spoil_blow
from pft_core.stats.repeated import random_slopes
from pft_core.washout import measure_washout
from pft_core.washout.simulate import Lung, simulate_washout
from pipelines.common import disk
from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.findings import Finding, finding_rows
from schemas.findings import AREAS, CODES
from schemas.rules import RULES
from tests.pipelines.execution.jobs import DyingVisitJob, HangingVisitJob
from tests.studies import Study, blow_text, cli

# Declared, but not emitted yet. Give each a case, and remove it from here.
BLOW = blow_text()
TIME, VOLUME = simulate_blow()
FLOW = np.gradient(VOLUME, TIME)
LUNG = airway.plausible_lung(Sex.MALE, 40, 175, 4.8, 0.3)
MAN = {"sex": "male", "age": 40, "height_cm": 175}


def later(make):
    """Puts off a slow simulation until its file is written, so that collecting stays quick."""
    return lambda *arguments, **named: partial(make, *arguments, **named)


def csv(above="", **signals):
    rows = np.column_stack(list(signals.values())).round(6).tolist()
    return above + ",".join(signals) + "\n" + "".join(f"{str(row)[1:-1]}\n" for row in rows)


def blow(time=TIME, volume=VOLUME, **more):
    return csv(time_s=time, volume_l=volume, **more)


def shaped(flow_of, seconds=10.0):
    """A blow with this flow, after a rise of 40 ms."""
    time = np.arange(0, seconds + 0.2, 0.01)
    return csv(time_s=time, flow_l_s=np.clip((time - 0.2) / 0.04, 0, 1) * flow_of(time - 0.2))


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


def ndd(stage="Pre", kind="FVC", curve=True):
    """One test as described, after a sound one."""
    samples = " ".join(f"{x:.4f}" for x in VOLUME)
    channel = (
        "<ChannelVolume><SamplingInterval>0.01</SamplingInterval>"
        f"<SamplingValues>{samples}</SamplingValues></ChannelVolume>"
    )
    tests = "".join(
        f'<Test TypeOfTest="{x}" StageType="{y}"><Trials><Trial><Number>1</Number>{z}</Trial>'
        "</Trials></Test>"
        for x, y, z in (("FVC", "Post", channel), (kind, stage, channel * curve))
    )
    return f'<ndd Version="1"><Patients><Patient ID="1">{tests}</Patient></Patients></ndd>'


def zipped(name="1/1/blow.csv", flags=0, method=0):
    """`flags` and `method` are written into the archive's directory."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(name, BLOW)
    data = bytearray(stream.getvalue())
    entry = data.rindex(b"PK\1\2")
    data[entry + 8], data[entry + 10] = flags, method
    return bytes(data)


def table(*lines):
    return {"t.csv": "".join(f"{line}\n" for line in lines)}


def one(content):
    return {"1/1/test.csv": content}


def several(*contents):
    return {f"1/1/test_{number}.csv": x for number, x in enumerate(contents, 1)}


FVC = table("subject,fvc_l", "1,4.0")
TWO_VISITS = table("subject,visit,fvc_l", "1,1,2.0", "1,2,2.1")
DATED = table("subject,visit,visit_date,fvc_l", "1,1,2020-01-01,2.0", "1,2,2023-01-01,2.1")
SIGNALS = "time_s,volume_l\n0,0\n0.01,0.1\n"
STEPS = "subject,stage,agent,concentration_mg_ml,minutes,fev1_l"

# For each case, the files of its centre. The key "list" holds its rows of the subject list, for
# subject 1 unless they say otherwise, and "settings" its part of study.toml.
# fmt: off
FILES = {
    "not_an_export:info": {"letter.pdf": "%PDF-1.4"},
    "empty:error": one(""),
    "too_large:error": one(BLOW) | {"settings": "limits.samples = 100"},
    "damaged:error": {"x.zip": zipped()[:-40]},
    "encrypted:error": {"x.zip": zipped(flags=1)},
    "compression:error": {"x.zip": zipped(method=9)},
    "unsafe_path:error": {"x.zip": zipped("../blow.csv")},
    "unknown_format:error": {"x.db": b"SQLite format 3\0" + bytes(200)},
    "not_text:error": one(bytes(range(1, 9)) * 50),
    "encoding:error":
        {"t.csv": b"subject,fvc_l\n1\xff,4.0\n", "settings": 'input.encoding = "utf-8"'},
    "encoding_guessed:warning":
        {"t.csv": "subject,fvc_l,note\n1,4.0,повторить\n".encode("cp1251")},
    "bad_quotes:error": table("subject,fvc_l", '"1,4.0', '"2"x,4.1'),
    "bad_xml:error": {"x.xml": ndd()[:-30]},
    "xml_entities:error": {"x.xml": "<!DOCTYPE ndd [<!ENTITY a 'aaaa'>]><ndd >&a;</ndd>"},
    "bad_header:error": {"1/1/x.wf": "[Header]\nType=VT\n[Data]\n0\n1\n"},
    "truncated:error": one(BLOW[:-9]),
    "perhaps_truncated:warning":
        {"t.csv": "subject,fvc_l\n" + "".join(f"{n},4.{n}15\n" for n in range(1, 9)) + "9,4.1"},
    "spiroware_a_file:error": one("Time\tFlow\tO2\tCO2\tMMss\n0\t0\t21\t0\t29\n5\t0\t21\t0\t29\n"),
    "ndd_skipped:warning": {"x.xml": ndd(curve=False)},
    "ndd_skipped:error": {"x.xml": ndd(stage="Sideways")},
    "ndd_skipped:info": {"x.xml": ndd(kind="MVV")},
    "predicted_values:error": {"predicted.csv": FVC["t.csv"]},
    "named_rejected:error": {"1/1/blow_rejected.csv": BLOW},
    "duplicate_recording:info": several(BLOW, BLOW),
    "duplicate_table:info": FVC | {"u.csv": FVC["t.csv"]},
}
TABLES = {
    "no_header:error": table("qq,zz", "1,2"),
    "header_setting:error":
        one("0,0,0\n1,1,1\n") | {"settings": 'input.header = ["time_s", "volume_l"]'},
    "units_row:error": one("time flow volume\n[s] [L/s]\n0 0 0\n0.01 1 1\n"),
    "missing_column:error": table("SEQN,SPXRAW", '1,"0,1,2,3"'),
    "layout_unconfirmed:warning": table("subject,fvc_l,shoe", "1,4.0,43"),
    "layout_held:error": table("ID,FVC", "1,4.0") | {"settings": "input.require_confirmed = true"},
    "unclear_subject:error": table("ID,person code,fvc_l", "1,P1,4", "2,P1,4.1", "3,P2,3"),
    "comment_needs_review:warning": table("subject,fvc_l,comment", "1,4.0,no reason to exclude"),
    "no_measure:error": table("subject,sex,age", "1,male,40"),
    "no_values:error": table("subject,fvc_l", "1,"),
    "rival_columns:error": table("subject,ITGV,FRCpleth,fvc_l", "1,3.0,3.4,4.0"),
    "ambiguous_label:error": table("subject,FRC,fvc_l", "1,3.0,4.0"),
    "unread_column:error": one(f"# Provocation: MCh 0.25 mg/ml\n{BLOW}"),
    "unread_measure:error": table("subject,FEV1 xq,fvc_l", "1,3.0,4.0"),
    "unread_measure:warning": table("subject,FEV1 xq 7,fev1_l", "1,3.1,3.0"),
    "other_measures:info": table("subject,FEV1/TLC,fvc_l", "1,0.5,4.0"),
    "measure_of_another_test:info": table("subject,LCI,PEF", "1,7.0,0.5"),
    "separate_verdicts:error": table("USUBJID,QNAM,QVAL", "1,ACCEPT,N"),
    "not_trials:error": table("subject,fev1_l,fvc_l", "1,2.9,4", "1,2.35,3.6", "1,1.8,3.1"),
    "unknown_stage:error": {"1/1/pre_post.csv": BLOW},
    "centre_column:error": table("site,subject,fvc_l", "x,1,3", "y,1,4"),
    "missing_code:error": table("subject,fev1_l,fvc_l", "1,9.99,9.99", "2,3.0,4.0"),
    "unknown_unit_label:error": table("subject,FEV1 [dL],fvc_l", "1,30,4.0"),
    "unit_inferred:info": table("subject,FEV1/FVC", "1,75"),
    "column_unit:error": table("subject,fvc_l", "1,4000", "2,4100", "3,4200"),
    "centre_unit:error": {f"{n}.csv": f"subject,sreff_kpa_s\n{n},{n + 5}\n" for n in range(1, 6)},
    "bad_row:error": table("subject,fvc_l", "1,4.0", "2,4.1,7,7"),
    "bad_value:error": table("subject,fvc_l", "1,4.0", "2,4.x"),
    "bad_value:warning": one(f"# height_cm: tall\n{BLOW}"),
    "total_row:info": table("subject,fvc_l", "1,4.0", "Total,4.0"),
    "impossible_value:error": table("subject,fvc_l", "1,4.0", "2,-4.0", "3,4.1"),
    "doubtful_unit:warning": table("subject,sreff_kpa_s", "1,6.2"),
    "doubtful_peak_flow:error": table("subject,PEF", "1,0.6"),
    "zero_flow:warning": table("subject,fvc_l,fef75_l_s", "1,4.0,0"),
    "fev1_above_fvc:error": table("subject,fev1_l,fvc_l", "1,4.0,3.0"),
    "rv_above_tlc:error": table("subject,rv_l,tlc_l", "1,5.0,4.0"),
    "frc_pleth_above_tlc:error": table("subject,frc_pleth_l,tlc_l", "1,5.0,4.0"),
    "no_accepted_trial:error": table("subject,fvc_l,accepted", "1,4.0,no", "2,4.1,yes"),
    "trials_disagree:warning":
        table("subject,trial,fev1_l", "1,1,3.0", "1,2,3.02", "1,3,3.01", "1,4,3.9"),
}
PEOPLE = {
    "no_subject:error": table("fev1_l,fvc_l", "3.0,4.0"),
    "subject_mismatch:warning": one(f"# subject: 2\n{BLOW}"),
    "personal_identifier:error": {"Zzee_Zzff/1/blow.csv": BLOW},
    "similar_subject:warning": table("subject,fvc_l", "001,4.0") | {"list": [MAN]},
    "subject_not_listed:warning": FVC,
    "subject_without_data:info": {"list": [MAN]},
    "visit_not_listed:warning": TWO_VISITS | {"list": [MAN | {"visit": 1}]},
    "visit_by_date:warning":
        table("subject,visit_date,fvc_l", "1,2020-01-01,4.0", "1,2021-01-01,4.1"),
    "same_recording_two_subjects:warning": {x: blow_text(3.1) for x in ("1/1/b.csv", "2/1/b.csv")},
    "same_recording_two_visits:warning": {x: blow_text(3.2) for x in ("1/1/b.csv", "1/2/b.csv")},
    "conflicting_demographics:error": FVC | {"list": [MAN, MAN | {"sex": "female"}]},
    "conflicting_demographics:warning":
        table("subject,height_cm,fvc_l", "1,157,4.0") | {"list": [MAN]},
    "impossible_age:error": FVC | {"list": [MAN | {"age": 1980}]},
    "impossible_height:error": FVC | {"list": [MAN | {"height_cm": 300}]},
    "impossible_weight:error": FVC | {"list": [MAN | {"weight_kg": 700}]},
    "unusual_height:warning": FVC | {"list": [MAN | {"age": 8, "height_cm": 168}]},
    "no_visit_date:warning": FVC | {"list": [{"birth_date": "1980-01-01"}]},
    "one_age_for_all_visits:warning": DATED | {"list": [MAN]},
    "one_age_for_all_visits:info": TWO_VISITS | {"list": [MAN]},
    "no_current_height:error": DATED | {"list": [{"birth_date": "2012-01-01", "height_cm": 130}]},
}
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
    "too_few_loops:warning": one(loops(breaths=3)),
    "too_few_shutters:warning":
        one(loops(frc_pleth_l=3)) | {"settings": "plethysmography.min_shutters = 4"},
    "frc_spread:warning": several(loops(frc_pleth_l=3), loops(frc_pleth_l=3.4)),
    "not_reciprocal:error": table("subject,sreff_kpa_s,sgeff_per_kpa_s", "1,2.0,2.0"),
    "two_groups:error": {
        f"1/1/{name}_{n}.csv": blow_text(fvc_l + n / 50)
        for name, fvc_l in (("rest", 4), ("inhaler", 4.1)) for n in (1, 2, 3)
    },
    "reported_disagrees:warning": one(BLOW) | table("subject,fvc_l", "1,3.0"),
    "impossible_z:error":
        table("subject,fvc_l", "1,7.0") | {"list": [MAN | {"age": 6, "height_cm": 115}]},
    "reference_ancestry:info":
        table("subject,tlc_l", "1,6.5") | {"list": [MAN | {"ethnicity": "african_american"}]},
    "verdict_withheld:info": {"1/1/pre.csv": SHORT, "1/1/post.csv": BLOW},
    "unknown_agent:warning": table(STEPS, "1,pre,,,,2.0", "1,post,drug x,,,2.5"),
    "unknown_agent:info":
        table(STEPS, "1,pre,,,,2.0", "1,post,drug x,,15,2.5", "1,post,drug x,,60,2.4"),
    "challenge_incomplete:warning":
        table(STEPS, "1,pre,,,,3.0", "1,post,methacholine,4,,2.9", "1,post,methacholine,1,,2.2"),
}
# fmt: on
OF_A_CENTRE = FILES | TABLES | PEOPLE | RECORDINGS | METHODS
LISTED = ("subject", "visit", "sex", "age", "birth_date", "height_cm", "weight_kg", "ethnicity")


@contextlib.contextmanager
def patched(changes=()):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        for target, value in dict(changes).items():
            patch.setattr(target, value)
        yield


def seen(study):
    """Each case with its centre. A file that is ignored without a finding counts as info."""
    found = {(f"{x['code']}:{x['severity']}", x["centre"]) for x in study.rows("findings")}
    told = {(x["code"], x["file_id"]) for x in study.rows("findings")}
    quiet = (
        x for x in study.rows("files", status="ignored") if (x["code"], x["file_id"]) not in told
    )
    return found | {(f"{x['code']}:info", x["centre"]) for x in quiet}


def centre_of(case):
    return f"c{list(OF_A_CENTRE).index(case)}x"


@pytest.fixture(scope="module")
def centres(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("centres"))
    settings, listed = ["[airway]\nenabled = false"], [("centre", *LISTED)]
    for case, files in OF_A_CENTRE.items():
        centre = centre_of(case)
        for name, content in files.items():
            if name == "settings":
                settings.append(f"[centres.{centre}]\n{content}")
            elif name == "list":
                rows = ({"subject": 1} | row for row in content)
                listed += [(centre, *(str(row.get(x, "")) for x in LISTED)) for row in rows]
            else:
                study.write(f"raw/{centre}/{name}", content() if callable(content) else content)
    study.write("subjects.csv", "".join(f"{','.join(row)}\n" for row in listed))
    with patched():
        return study.settings("\n".join(settings)).run()


@pytest.fixture(scope="module")
def in_centres(centres):
    return seen(centres)


# The cases below need a study of their own. Each function yields it after every run.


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


def losses(study):
    study.write("raw/a/t.csv", FVC["t.csv"]).write("raw/b/t.csv", FVC["t.csv"])
    yield study.write("subjects.csv", b"\0\1\2").run()
    study.write("subjects.csv", "centre,subject,sex\na,1,male\n").run()
    (study.path / "subjects.csv").unlink()
    yield study.write("raw/b/t.csv", "").run()


def changing_tables(study):
    study.write("raw/a/t.csv", "ID,FVC\n1,4\n").write("raw/b/t.csv", "ID,FVC\n1,4\n").run()
    assert cli("confirm", study.path, "--yes", "--centre", "a").status == 0
    study.write("raw/a/t.csv", "ID,FVC,FEV1\n1,4,3\n").write("raw/b/t.csv", "ID,FVC post\n1,4\n")
    yield study.run()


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
    changing_tables: ("new_column:warning", "layout_changed:error"),
    own_files: (
        *("no_centre:error", "link:error", "not_a_file:error", "unknown_centre:warning"),
        *("override_unmatched:error", "override_unmatched:warning", "override_lapsed:warning"),
        *("override_file_ignored:warning", "personal_column:warning", "personal_column:info"),
        *("covariate_is_text:warning", "covariate_renamed:info", "column_renamed:info"),
    ),
    losses: ("subjects_unreadable:error", "subjects_lost:error", "centre_lost:error"),
    disk_faults: ("unreadable:error", "still_copying:warning"),
    bug: ("internal_error:error",),
    dying_worker: ("worker_died:error",),
    hanging_worker: ("worker_hung:error",),
}


# These codes never reach a table. Each function returns the code, or raises it.


def challenge(*steps):
    stages = [clinical.Stage("pre"), *(clinical.Stage(f"s{n}", *x) for n, x in enumerate(steps))]
    fev1_l = {"pre": 3.0} | {stage.name: 2.9 - n for n, stage in enumerate(stages[1:])}
    return clinical.challenge(clinical.protocol_of(stages), fev1_l).problem


def airway_status(pre=((VOLUME, FLOW),), **person):
    person = {"sex": Sex.MALE, "age": 40, "height_cm": 175} | person
    return airway.airway_response(pre, pre, **person).status


def unfinished_search():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(8), 3)
    years = np.tile([0.0, 1, 2], 8)
    with patched({"pft_core.stats.repeated._MOST_STEPS": 1}):
        random_slopes(np.column_stack([years**0, years]), rng.normal(size=24), years, person)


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
    "mixed_agents": lambda: challenge(("methacholine", 1), ("histamine", 2)),
    "no_step": lambda: challenge(("salbutamol",), ("methacholine", 1)),
    "no_dose": lambda: challenge(("methacholine",)),
    "out_of_order": lambda: challenge(("methacholine", 4), ("methacholine", 1)),
    "one_class": lambda: stats.roc([1, 2], [True, True]),
    "one_group": lambda: stats.anova([[1, 2]]),
    "too_few": lambda: stats.welch_t([1], [2, 3]),
    "no_spread": lambda: stats.welch_t([0.1] * 3, [0.3] * 3),
    "confounded": lambda: stats.least_squares(np.ones((4, 2)), [1, 2, 4, 3]),
    "not_converged": unfinished_search,
}
# It is published as `ndd_skipped`.
CAUGHT_BY_A_READER = {"no_curve": ndd(curve=False)}


@pytest.mark.parametrize("case", OF_A_CENTRE)
def test_a_centres_files_give_the_code(in_centres, case):
    assert case in {found for found, centre in in_centres if centre == centre_of(case)}


@pytest.mark.parametrize("runs", OF_A_STUDY, ids=lambda runs: runs.__name__)
def test_a_study_gives_the_codes(study, no_report, runs):
    found = {case for ran in runs(study) for case, _ in seen(ran)}
    assert set(OF_A_STUDY[runs]) - found == set()


@pytest.mark.parametrize("code", IN_PYTHON)
def test_a_function_gives_the_code(code):
    try:
        found = IN_PYTHON[code]()
    except UnmeasurableError as error:
        found = error.code
    assert found == code


@pytest.mark.parametrize("code", CAUGHT_BY_A_READER)
def test_a_reader_raises_the_code(study, monkeypatch, code):
    raised, init = [], RejectedError.__init__

    def recording(self, *arguments, **named):
        init(self, *arguments, **named)
        raised.append(self.code)

    monkeypatch.setattr(RejectedError, "__init__", recording)
    cli("check", study.write("raw/a/export", CAUGHT_BY_A_READER[code]).path, "--workers", "0")
    assert code in raised


def test_every_declared_code_and_severity_has_a_case():
    raised = [f"{code}:error" for code in (*IN_PYTHON, *CAUGHT_BY_A_READER)]
    cases = {*OF_A_CENTRE, *(case for own in OF_A_STUDY.values() for case in own), *raised}
    wanted = CODES.values()
    assert cases == {f"{code.name}:{severity}" for code in wanted for severity in code.severities}
    assert sum(len(area.codes) for area in AREAS) == len(CODES)


def test_each_automatic_reason_has_declared_rules(centres):
    for name, rules in RULES.items():
        rows = centres.rows(name)
        assert all(bool(row["auto_reason"]) == bool(row["auto_rules"]) for row in rows)
        fired = {rule for row in rows for rule in (row["auto_rules"] or "").split()}
        assert fired & set(rules)
        assert fired <= {*rules, *CODES}


def test_what_is_not_declared_is_refused():
    for make in (
        lambda: Finding("no_such_code", "x"),
        lambda: Finding("sigh", "x", severity="error"),
        lambda: Refusal("no_such_code", "x"),
    ):
        with pytest.raises(ValueError, match="not declared"):
            make()


def test_advice_is_published_and_survives_the_cache():
    found = Finding("leak", "it leaks.", "a", "1", line=3, severity="warning", advice="Look.")
    assert msgspec.json.decode(msgspec.json.encode(found), type=Finding) == found
    (row,) = finding_rows([found], {})
    assert row["message"] == "a/1, line 3: it leaks. Look."
    assert (row["place"], row["detail"], row["severity"]) == (
        "line 3",
        "it leaks. Look.",
        "warning",
    )


def test_a_letter_asks_the_declared_question_without_advice_or_own_affairs(study, no_report):
    study.settings("[centres.nowhere.input]\nbtps_factor = 1.1").write(
        "raw/a/1/1/x.csv", loops("")()
    )
    cli("check", study.path, "--workers", "0")
    (letter,) = (path.read_text() for path in (study.path / "results/questions").iterdir())
    assert CODES["no_ambient_pressure"].question in letter
    assert "barometric pressure" in letter
    assert "plethysmography.ambient_kpa" not in letter
    assert "plethysmography.ambient_kpa" in study.run().row("files")["reason"]
    published = study.row("findings", code="no_ambient_pressure")
    assert "plethysmography.ambient_kpa" in published["message"]
