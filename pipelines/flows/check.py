"""The first half of a run: reads and validates, and publishes nothing."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from pipelines.common.findings import Finding, located
from pipelines.common.text import decode
from pipelines.execution.reading import read_files
from pipelines.flows import tasks
from pipelines.flows.questions import write_questions
from pipelines.ingest.fixes import settings_to_paste
from pipelines.ingest.intake import Intake
from pipelines.ingest.scan import scan_raw


@dataclass(frozen=True)
class Check:
    intake: Intake
    findings: list[Finding]
    questions: dict[str, Path]
    """By centre."""
    settings_to_paste: list[str]


def check_study(study: Path, workers: int | None) -> Check:
    with tasks.plain_failures(), closing(tasks.start(study, workers, None)) as run:
        context = run.context

        def take_in() -> Intake:
            files = scan_raw(context.study, context.settings, context.cache)
            return tasks.validate(run, read_files(context, files))

        intake = tasks.mending_cache(run, take_in)
        files, name = intake.catalogue.files, context.settings.study.name or context.study.name
        findings = located(intake.findings, {key: file.label for key, file in files.items()})
        folder = context.study / "results" / "questions"
        toml = context.study / "study.toml"
        existing = decode(toml.read_bytes())[0] if toml.exists() else ""
        lines = settings_to_paste(findings, {key: x.centre for key, x in files.items()}, existing)
        return Check(intake, findings, write_questions(folder, name, findings, files), lines)
