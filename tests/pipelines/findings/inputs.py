"""Small exports from which the cases of every finding code are built."""

import contextlib
import io
import zipfile
from functools import partial

import numpy as np
import pytest

from pft_core import airway
from pft_core.common import Sex
from pft_core.spirometry import simulate_blow
from tests.studies import blow_text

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


@contextlib.contextmanager
def patched(changes=()):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        for target, value in dict(changes).items():
            patch.setattr(target, value)
        yield
