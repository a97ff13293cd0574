"""`pft check`: how each file is understood, and what to ask of each centre. Publishes nothing."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from pipelines.common.findings import Row, located
from pipelines.common.serial import digest
from pipelines.common.wording import counted, printable
from pipelines.execution.reading import read_files
from pipelines.execution.redo import Context
from pipelines.flows.run import open_context, plain_failures
from pipelines.ingest.intake import Intake, take_in
from pipelines.ingest.scan import scan
from pipelines.ingest.study_lists import ListFile
from pipelines.store.cache import DamagedCacheError

# What to ask, by the first pattern that fits a finding's code.
_QUESTIONS = {
    r"similar_subject|subject_not_listed|subject_mismatch|visit_not_listed|visit_by_date|no_subject"
    r"|same_recording|subject_without_data": "Whose tests are these, and of which visit?",
    r"unit|implausible|out_of_range|ambiguous_label": "Which units are these values in?",
    r"demographics|height|impossible_(age|weight)|no_visit_date": "Are these details right?",
    r"_above_|impossible_value|bad_value|bad_row": "Could you check these entries?",
    r"": "Could you look at these files, and send them again if need be?",
}
# The study's own affairs, which no centre can answer.
_INTERNAL = re.compile(
    "override|unknown_centre|internal_error|worker_|still_copying|subjects_unreadable"
)
_ADVICE_ON_SETTINGS = re.compile(r"\b(input|limits|run|plethysmography)\.[a-z_]+")


def check_study(study: Path, workers: int | None) -> tuple[str, int]:
    """The text to show, and how many files are rejected."""
    with plain_failures(), open_context(study, workers) as context:
        try:
            intake = _take_in(context)
        except DamagedCacheError:
            context.cache.discard()
            intake = _take_in(context)
        files = intake.catalogue.files
        findings = located(intake.catalogue.findings, files)
        written = _write_questions(context, findings, files)
    counts = Counter(file["status"] for file in files.values())
    lines = [f"subject list: {intake.subjects_read_as or 'none'}", ""]
    lines += [line for file in files.values() for line in _describe(file)]
    lines += ["", *(f"{found['severity']}: {found['message']}" for found in findings), ""]
    lines.append(
        f"{counted(len(files), 'file')}: {counts['ok']} ok, {counts['rejected']} rejected, "
        f"{counts['ignored']} ignored. {counted(len(findings), 'finding')}."
    )
    lines += [f"Questions for {centre}: {path}" for centre, path in written.items()]
    return "\n".join(map(printable, lines)), counts["rejected"]


def _take_in(context: Context) -> Intake:
    files = scan(context.study, context.settings, context.cache)
    lists = (ListFile.load(context.study, stem) for stem in ("subjects", "overrides"))
    return take_in(files, read_files(context, files), next(lists), next(lists), context.settings)


def _describe(file: Row) -> list[str]:
    lines = [f"{file['status']:8} {file['path']}"]
    if file.get("format"):
        who = ", ".join(
            f"{key} {file[key]}" for key in ("subject", "visit", "stage") if file.get(key)
        )
        lines.append(f"         {file['kind']}: {file['format']}{f'; {who}' if who else ''}")
        lines.append(f"         columns: {file['columns']}")
    if file.get("reason"):
        lines.append(f"         {file['reason']}")
    return lines


def _write_questions(
    context: Context, findings: list[Row], files: dict[str, Row]
) -> dict[str, Path]:
    folder = context.study / "results" / "questions"
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.txt"):
        old.unlink()
    by_centre: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for found in findings:
        asks = found["severity"] != "info" or found["code"] == "subject_without_data"
        if found.get("centre") and asks and not _INTERNAL.match(found["code"]):
            question = next(
                q for pattern, q in _QUESTIONS.items() if re.search(pattern, found["code"])
            )
            by_centre[found["centre"]][question].append(_for_a_centre(found, files))
    written = {}
    for centre, questions in sorted(by_centre.items()):
        name = centre if re.fullmatch(r"\w[\w .-]{0,80}", centre) else f"centre-{digest(centre)}"
        written[centre] = folder / f"{name}.txt"
        study = context.settings.study.name or context.study.name
        written[centre].write_text(_letter(study, centre, questions), encoding="utf-8")
    return written


def _for_a_centre(found: Row, files: dict[str, Row]) -> str:
    """Without advice on our settings, which a centre cannot follow."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", found["message"])
    if _ADVICE_ON_SETTINGS.search(first):
        first = re.sub(r"(: [^:]*| \([^()]*)\b(input|limits)\.[a-z_.]+.*", ".", first)
    text = " ".join([first, *(part for part in others if not _ADVICE_ON_SETTINGS.search(part))])
    file = files.get(found.get("file_id") or "")
    if file and "…" in file["label"] and file["size_bytes"]:
        text += f" (The file has {file['size_bytes']:,} bytes.)"
    return text


def _letter(study: str, centre: str, questions: dict[str, list[str]]) -> str:
    lines = [f"{study}: questions for {centre}", ""]
    lines.append(
        "Each item starts with centre/subject/visit. Parts of file names are left out for "
        "privacy (…)."
    )
    number = 0
    for question in (question for question in _QUESTIONS.values() if question in questions):
        lines += ["", question]
        for item in questions[question]:
            number += 1
            lines.append(f"  {number}. {item}")
    return "\n".join(lines) + "\n"
