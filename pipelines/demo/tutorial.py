"""The small, messy, synthetic study of the tutorial.

Centre `north` sends a table in German. Centre `south` sends a file for each blow.
"""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from pft_core.spirometry import simulate_blow, spoil_blow
from pipelines.common.errors import UsageError
from pipelines.demo.files import write_recording

_WEEKS = (0, 12, 24)
_PEOPLE = {"north": 16, "south": 6}
_EFFECT_L = 0.15
_SETTINGS = """\
name = "Tutorial study (synthetic)"

[visits]
baseline = "week 0"

[report]
group = "arm"
change = [{ name = "Change in FEV1", measures = ["fev1_l"], reference = "placebo" }]
"""


def write_tutorial(study: Path) -> None:
    if study.exists() and (not study.is_dir() or any(study.iterdir())):
        raise UsageError(f"{study} is not an empty folder. Give the tutorial a new one.")
    rng = np.random.default_rng(1)
    listed = ["centre,subject,sex,birth_date,height_cm,arm"]
    table = [
        "Lungenfunktion (synthetic data)",
        "",
        "Patient-ID;Studienwoche;Datum;FEV1 [l];Forcierte VK [l];Raum",
    ]
    for centre, count in _PEOPLE.items():
        for number in range(1, count + 1):
            subject, is_male, is_active = (
                f"{centre[0].upper()}{number:02}",
                number % 4 < 2,
                number % 2,
            )
            height_cm = round(rng.normal(177 if is_male else 164, 5))
            born = date(1965, 1, 1) + timedelta(int(rng.integers(7000)))
            sex, arm = "male" if is_male else "female", "active" if is_active else "placebo"
            listed.append(f"{centre},{subject},{sex},{born},{height_cm},{arm}")
            for week, day, fev1_l, fvc_l in _visits(rng, number, height_cm, bool(is_active)):
                if centre == "south":
                    _write_blows(study / "raw/south" / subject / f"week {week}", day, fev1_l, fvc_l)
                    continue
                fev1_l /= 10 if (subject, week) == ("N05", 12) else 1
                numbers = f"{fev1_l:.2f};{fvc_l:.2f}".replace(".", ",")
                table.append(f"{subject};{week};{day:%d.%m.%Y};{numbers};{1 + number % 2}")
    (study / "raw/north").mkdir(parents=True)
    texts = {"raw/north/export.csv": "\n".join(table), "subjects.csv": "\n".join(listed)}
    for name, text in (texts | {"study.toml": _SETTINGS}).items():
        (study / name).write_text(f"{text.rstrip()}\n", encoding="utf-8")


def _visits(
    rng: np.random.Generator, number: int, height_cm: float, is_active: bool
) -> Iterator[tuple[int, date, float, float]]:
    """The week, the day, FEV1 and FVC."""
    fvc_l = 4.3 * (height_cm / 175) ** 2.3 * rng.lognormal(0, 0.08)
    fev1_l = fvc_l * rng.uniform(0.66, 0.76)
    for week in _WEEKS:
        day = date(2025, 1, 13) + timedelta(7 * week + number)
        shift_l = _EFFECT_L * (is_active and week > 0) + rng.normal(0, 0.06)
        yield week, day, fev1_l + shift_l, fvc_l + shift_l + rng.normal(0, 0.04)


def _write_blows(folder: Path, day: date, fev1_l: float, fvc_l: float) -> None:
    time_constant_s = -1 / np.log(1 - fev1_l / fvc_l)
    for number, share in enumerate((0.99, 1, 0.98), 1):
        time_s, volume_l = simulate_blow(fvc_l * share, time_constant_s, duration_s=8)
        if (folder.parent.name, folder.name, number) == ("S02", "week 12", 2):
            time_s, volume_l = spoil_blow(time_s, volume_l, "cough")
        path = folder / f"blow_{number}.csv"
        write_recording(path, {"time_s": time_s, "volume_l": volume_l})
        path.write_text(f"# visit_date: {day}\n{path.read_text(encoding='utf-8')}", "utf-8")
