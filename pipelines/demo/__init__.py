"""A synthetic three-centre study, with the faults that real ones have."""

import shutil
from datetime import date, timedelta
from pathlib import Path

from pft_core.plethysmography.simulate import simulate_loops
from pft_core.spirometry import measure_blow, spoil_blow
from pft_core.spirometry.simulate import Fault as BlowFault
from pft_core.washout.simulate import Fault as WashoutFault
from pipelines.common.errors import UsageError
from pipelines.common.progress import Progress, log
from pipelines.common.resources import CONFIG
from pipelines.demo import follow_up
from pipelines.demo.files import write_recording
from pipelines.demo.people import AMBIENT_KPA, DIAGNOSES, Person

_MARKER = "SYNTHETIC.txt"
_SUBJECTS_IN_A_CENTRE = 16
_STAGES = ("pre", "post")
# Dead space and gas delay of each centre's washout device, as the demo's settings give them.
_DEVICES = {"north": (0.015, 0.0), "south": (0.050, 0.0), "west": (0.015, 0.06)}
_SPOILED_BLOWS: dict[tuple[str, int], tuple[BlowFault, float]] = {
    ("north", 2): ("cough", 0.4),
    ("south", 3): ("slow_start", 0),
    ("south", 8): ("glottic_closure", 1.4),
    ("west", 4): ("early_end", 2.0),
    ("west", 10): ("cough", 0.5),
}
_SPOILED_WASHOUTS: dict[tuple[str, int], WashoutFault] = {
    ("north", 2): "sigh",
    ("north", 7): "leak",
    ("south", 5): "unsteady_start",
    ("west", 6): "early_stop",
}
_LIST_HEADER = (
    "centre,subject,visit,visit_date,sex,age,height_cm,ethnicity,diagnosis,laa950_pct,arm"
)
_BOX_TABLE_HEADER = (
    "Patient ID;Visit;LevelType;SR eff [kPa*s];SR eff Soll;sWOB [kPa*L²];VT [L];TI [s];"
    "FRCpleth [L];TLC [L];RV [L]"
)


def write_demo(study: Path) -> None:
    """A demo that is there already is left as it is; any other content is refused."""
    if (study / _MARKER).exists() and (study / "subjects.csv").exists():
        return
    if (
        study.exists()
        and not (study / _MARKER).exists()
        and (study.is_file() or any(study.iterdir()))
    ):
        raise UsageError(f"{study} is not empty. Name a new folder for the demo.")
    log("Simulating the demo study. The first time, this also compiles the airway model.")
    study.mkdir(parents=True, exist_ok=True)
    (study / _MARKER).write_text("Every person and recording in this study is synthetic.\n")
    shutil.copyfile(CONFIG / "demo.toml", study / "study.toml")
    listed, box_table = [_LIST_HEADER], ["Synthetic body-box results", _BOX_TABLE_HEADER]
    progress = Progress("Simulating", [*_DEVICES] * _SUBJECTS_IN_A_CENTRE)
    for offset, centre in enumerate(_DEVICES):
        later, participants = [follow_up.HEADER], []
        for number in range(1, _SUBJECTS_IN_A_CENTRE + 1):
            person = Person.draw(100 * offset + number, DIAGNOSES[(number - 1) % 4])
            subject, arm = f"{number:03d}", ("placebo", "active")[(number - 1) // 4 % 2]
            volumes = _write_visit(study / "raw" / centre / subject / "1", centre, number, person)
            participant = follow_up.Participant(subject, person, arm, *volumes)
            start = date(2024, 1, 8) + timedelta(21 * number + 3 * offset)
            for visit in participant.visits():
                listed.append(_list_row(centre, number, visit, start, participant))
                later += participant.spirometry_rows(visit) if visit > 1 else ()
            participants.append(participant)
            if centre == "west":
                box_table += _box_rows(number, person)
            progress.advance([centre])
        diffusion = list(follow_up.diffusion_rows(participants))
        for name, lines in (("follow_up", later), ("diffusion", diffusion)):
            (study / "raw" / centre / f"{name}.csv").write_text("\n".join(lines) + "\n")
    (study / "raw/west/bodybox.csv").write_text(
        "\r\n".join(box_table) + "\r\n", encoding="cp1252", newline=""
    )
    _add_file_faults(study)
    # Last, as it marks the demo as complete.
    (study / "subjects.csv").write_text("\n".join(listed) + "\n")


def _list_row(
    centre: str, number: int, visit: int, start: date, participant: follow_up.Participant
) -> str:
    person, years = participant.person, follow_up.MONTHS[visit] / 12
    day, age = start + timedelta(round(365.25 * years)), round(person.age + years, 1)
    subject = str(number) if (centre, number) == ("west", 9) else f"{number:03d}"
    height = (
        round(person.height_cm / 100, 2) if (centre, number) == ("south", 13) else person.height_cm
    )
    ethnicity = "" if number == 12 else "caucasian"
    cells = (centre, subject, visit, day, person.sex, age, height, ethnicity)
    return ",".join(map(str, (*cells, person.diagnosis, person.laa950_pct, participant.arm)))


def _write_visit(folder: Path, centre: str, number: int, person: Person) -> tuple[float, float]:
    """Returns FEV1 and FVC before the bronchodilator, for the later visits to start from."""
    german, volumes = centre == "south", []
    for stage in _STAGES:
        for trial in (1, 2, 3):
            blow = person.blow(stage, trial)
            if stage == "pre":
                measured = measure_blow(blow["time_s"], volume_l=blow["volume_l"])
                volumes.append((measured.fev1_l or 0.0, measured.fvc_l))
            if (stage, trial) == ("pre", 2) and (centre, number) in _SPOILED_BLOWS:
                spoiled = spoil_blow(
                    blow["time_s"], blow["volume_l"], *_SPOILED_BLOWS[centre, number]
                )
                blow = dict(zip(blow, spoiled, strict=True))
            write_recording(folder / f"blow_{stage}_{trial}.csv", blow, german)
        if centre != "west":
            loops = person.loops(stage, pants=4 * (number % 5 == 2), shutters=centre == "north")
            values = {"ambient_kpa": AMBIENT_KPA}
            if "mouth_pressure_kpa" not in loops:
                values["frc_pleth_l"] = person.frc_pleth_l(stage, 0)
            write_recording(folder / f"loops_{stage}.csv", loops, german, **values)
    for trial in (1, 2, 3):
        fault = _SPOILED_WASHOUTS.get((centre, number)) if trial == 2 else None
        write_recording(
            folder / f"washout_{trial}.csv",
            person.washout(trial, *_DEVICES[centre], fault),
            german,
        )
    return max(volumes)


def _box_rows(number: int, person: Person) -> list[str]:
    rows = []
    for stage in _STAGES:
        for trial in (1, 2, 3):
            truth = simulate_loops(
                person.sreff_kpa_s(stage, trial),
                seed=person.seed + trial,
                opening=1.5 * person.severity,
            )
            frc = person.frc_pleth_l(stage, trial) * (1.12 if (number, trial) == (3, 3) else 1)
            rv = frc - 0.3 * person.vc_l
            values = (
                truth.sreff_kpa_s,
                0.96,
                truth.swob_kpa_l2,
                truth.vt_l,
                truth.ti_s,
                frc,
                rv + person.vc_l,
                rv,
            )
            cells = (f"{value:.2f}".replace(".", ",") for value in values)
            rows.append(";".join((f"{number:03d}", "1", stage.title(), *cells)))
    return rows


def _add_file_faults(study: Path) -> None:
    raw = study / "raw"
    cut = raw / "north/005/1/washout_3.csv"
    text = cut.read_text()
    cut.write_text(text[: text.index(",", text.index("\n", len(text) // 2))])
    backwards = raw / "west/011/1/blow_post_3.csv"
    lines = backwards.read_text().splitlines(keepends=True)
    lines[210], lines[211] = lines[211], lines[210]
    backwards.write_text("".join(lines))
    shutil.copyfile(raw / "south/006/1/blow_pre_1.csv", raw / "south/006/1/blow_pre_1 copy.csv")
    (raw / "north/001/1/results.pdf").write_bytes(b"%PDF-1.4\n% synthetic placeholder\n")
    (study / "overrides.csv").write_text(
        "centre,subject,visit,file,recording,breath,action,reason\n"
        "north,002,1,washout_1.csv,,9,reject,synthetic example of a rejected breath\n"
        "north,003,1,blow_post_1.csv,,,reject,synthetic example of a rejected blow\n"
    )
