"""Stores a small synthetic study with the `pft` that is on the import path.

It has every method, a covariate, overrides, some faults, two runs and a frozen run.
"""

import gzip
import subprocess
import sys
from pathlib import Path

from pft_core import airway
from pft_core.common import Floats, Sex
from pft_core.plethysmography.simulate import simulate_loops
from pft_core.washout.simulate import simulate_washout

_TEXTS = {
    "SYNTHETIC.txt": "Every person and recording in this study is synthetic.\n",
    "study.toml": """name = "Synthetic release study"
[run]
settle_s = 0
[report]
group = "arm"
[plethysmography]
ambient_kpa = 98
[centres.south.input]
columns = { PID = "subject" }
codes = { stage = { 1 = "pre", 2 = "post" } }
""",
    "subjects.csv": """centre,subject,visit,visit_date,sex,age,height_cm,ethnicity,arm
north,001,1,2025-03-04,male,50,178,caucasian,a
south,001,1,2025-03-05,female,41.5,165,caucasian,a
south,002,1,2025-03-06,male,62,181,african_american,b
south,002,2,2026-03-09,male,63,181,african_american,b
south,003,1,2025-03-07,female,35,1.68,,b
""",
    "raw/south/results.csv": """PID;Visit;Stage;FEV1 [L];FVC [L];LCI;SR eff [kPa*s];TLC;RV
001;1;1;2,61;3,52;7,1;1,21;5,2;1,8
001;1;2;2,98;3,61;;0,88;;
002;1;1;1,92;3,85;9,4;2,10;7,4;3,3
002;1;2;2,01;3,96;;1,85;;
002;2;1;1,84;3,71;9,9;;3,4;7,5
003;1;1;3,90;3,10;;;;
""",
    "raw/north/001/1/notes.txt": "no export\n",
}
_OVERRIDES = """centre,subject,visit,file,recording,breath,action,reason
north,001,1,blow_post_1.csv.gz,,,reject,synthetic example of a rejected blow
north,001,1,washout_1.csv.gz,,9,reject,synthetic example of a rejected breath
"""


def store(study: Path) -> None:
    for name, text in _TEXTS.items():
        (study / name).parent.mkdir(parents=True, exist_ok=True)
        (study / name).write_text(text)
    _write_recordings(study / "raw/north/001/1")
    _pft("run", study, "--no-prefect")
    _pft("freeze", study, "lock-1")
    (study / "overrides.csv").write_text(_OVERRIDES)
    _pft("run", study, "--no-prefect")


def _write_recordings(folder: Path) -> None:
    lung = airway.plausible_lung(Sex.MALE, 50, 178, 4.6, 0.1)
    for seed in range(6):
        stage, narrowing = ("pre", airway.Response(0.3, 9, 3)) if seed < 3 else ("post", None)
        blow = airway.simulate_blow(lung, narrowing, variation=1, noise_l_s=0.01, seed=seed)
        _write(folder / f"blow_{stage}_{seed % 3 + 1}", time_s=blow.time_s, volume_l=blow.volume_l)
    for seed in (1, 2):
        test = simulate_washout(seed=seed, rate_hz=50)
        _write(
            folder / f"washout_{seed}",
            time_s=test.time_s,
            flow_l_s=test.flow_l_s,
            n2_pct=test.tracer_pct,
        )
    loops = simulate_loops(1.4, seed=1)
    _write(
        folder / "loops",
        time_s=loops.time_s,
        flow_l_s=loops.flow_l_s,
        shift_volume_l=loops.shift_volume_l,
    )


def _write(stem: Path, **signals: Floats) -> None:
    digits = [6 if name == "shift_volume_l" else 3 for name in signals]
    lines = [
        ",".join(f"{value:.{places}f}" for value, places in zip(row, digits, strict=True))
        for row in zip(*signals.values(), strict=True)
    ]
    text = "\n".join(["# synthetic recording", ",".join(signals), *lines, ""])
    stem.with_suffix(".csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def _pft(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-P", "-m", "pft", *arguments], check=True)


if __name__ == "__main__":
    store(Path(sys.argv[1]))
