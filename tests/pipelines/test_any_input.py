"""No single file, however odd, may cost the run."""

import random

import numpy as np
import pytest

from pft_core.plethysmography.simulate import simulate_loops
from pft_core.spirometry import simulate_blow
from pft_core.washout.simulate import simulate_washout
from tests.pipelines.ingest.readers.test_forms import SEEDS

pytestmark = pytest.mark.stress

ODD_CELLS = ["", "0", "-1", "1e300", "1e-300", "999999999999999999999", "=1+1", "'", "é", "NA"]
ODD_CELLS += ["<script>", "1.5", "2020-01-01", "1900-01-01", "post", "f", "3", "170", "a/b", "%"]
LABELS = "visit stage sex age dob visit_date height_cm ethnicity fev1_l fvc_l fef25_75_l_s pef_l_s"
LABELS += " lci sreff_kpa_s sgeff_per_kpa_s frc_pleth_l vt_l ti_s rv_l tlc_l scond_per_l"


def odd_table(rng, fixed, more=()):
    labels = [*rng.sample(LABELS.split(), 6), *more]
    rows = [
        [*(rng.choice(x) for x in fixed.values()), *(rng.choice(ODD_CELLS) for _ in labels)]
        for _ in range(12)
    ]
    return "\n".join(",".join(row) for row in [[*fixed, *labels], *rows]) + "\n"


def odd_signals(rng, signals):
    noise = np.random.default_rng(rng.randrange(10**6))
    start = rng.choice([0, rng.randrange(len(signals["time_s"]) // 2)])
    kept = slice(start, start + rng.choice([25, 300, 3000, 10**6]), rng.choice([1, 1, 2, 9]))
    odd = {name: values[kept] for name, values in signals.items()}
    name = rng.choice(list(odd)[1:])
    odd[name] = rng.choice(
        [
            odd[name] * rng.choice([0, -1, 1e-3, 0.1, 3]),
            odd[name] + noise.normal(0, rng.choice([0.01, 0.5]), len(odd[name])),
            odd[name][::-1],
            odd[name].round(),
            np.cumsum(noise.normal(0, 0.03, len(odd[name]))),
        ]
    )
    return odd


@pytest.mark.parametrize("seed", range(2))
def test_odd_files_and_lists_are_published_or_refused_but_never_a_fault(study, seed):
    rng, washout, loops = random.Random(seed), simulate_washout(), simulate_loops()
    recordings = [
        dict(zip(("time_s", "volume_l"), simulate_blow(), strict=True)),
        {"time_s": washout.time_s, "flow_l_s": washout.flow_l_s, "n2_pct": washout.tracer_pct},
        {name: getattr(loops, name) for name in ("time_s", "flow_l_s", "shift_volume_l")},
    ]
    subjects = [*map(str, range(20)), "=1+1", "<script>"]
    for number in range(60):
        folder = f"{rng.choice('ab')}/{rng.choice(subjects)}/{rng.choice('12')}"
        name = f"{folder}/{rng.choice(['pre', 'post'])}{number}"
        study.recording(name, odd_signals(rng, rng.choice(recordings)), ambient_kpa=98)
        study.write(f"raw/{name}.table", odd_table(rng, {"subject": subjects + ODD_CELLS}))
        damaged = bytearray(rng.choice(SEEDS))
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        study.write(f"raw/{name}.damaged", bytes(damaged))
    listed = odd_table(rng, {"centre": "ab", "subject": subjects}, more=("group", 'odd "name"'))
    study.write("subjects.csv", listed).run()
    assert [row["message"] for row in study.rows("findings", code="internal_error")] == []
    assert "could not be written" not in study.last.err
    assert len(study.rows("files", status="ok")) > 30
