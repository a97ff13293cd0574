"""Whether time grows in step with visits, stages and centres. Run: python -m benchmarks.growth"""

import tempfile
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measuring import CHECKOUT, show
from benchmarks.scale import run

Files = dict[str, str]
_PERSON, _SETTINGS = "male,40,175", "[run]\nsettle_s = 0\n"
# Four times the work takes four times as long, or 16 times if it grows with the square.
_MOST_GROWTH = 5


def dated_visits(count: int) -> Files:
    days = (date(1990, 1, 1) + timedelta(day) for day in range(count))
    rows = "".join(f"1,{day},{_PERSON},3.1,4.2\n" for day in days)
    return {"raw/a/t.csv": f"subject,visit_date,sex,age,height_cm,fev1_l,fvc_l\n{rows}"}


def stages(count: int) -> Files:
    rows = "".join(f"1,{minute / 10},{_PERSON},3.1,4.2\n" for minute in range(count))
    return {"raw/a/t.csv": f"subject,minutes,sex,age,height_cm,fev1_l,fvc_l\n{rows}"}


def centres(count: int) -> Files:
    table = f"subject,sex,age,height_cm,fev1_l,fvc_l\n1,{_PERSON},3.1,4.2\n"
    own = "".join(f'[centres.c{n}.input]\nmissing = ["-{n + 1}"]\n' for n in range(count))
    return {f"raw/c{n}/t.csv": table for n in range(count)} | {"study.toml": _SETTINGS + own}


def cpu_seconds(files: Files) -> float:
    with tempfile.TemporaryDirectory() as study:
        for name, text in ({"study.toml": _SETTINGS} | files).items():
            Path(study, name).parent.mkdir(parents=True, exist_ok=True)
            Path(study, name).write_text(text)
        return run(Path(study), CHECKOUT).cpu_seconds


if __name__ == "__main__":
    sizes: dict[Callable[[int], Files], int] = {dated_visits: 2000, stages: 1000, centres: 200}
    for make, count in sizes.items():
        small, large = (cpu_seconds(make(n)) for n in (count, 4 * count))
        name = make.__name__.replace("_", " ")
        show(f"{count:,} {name}", small, "s")
        show(f"{4 * count:,} {name}", large, "s")
        show("  times as long", large / small, "", most=_MOST_GROWTH)
