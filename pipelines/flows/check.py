"""The first half of a run: reads and validates, and publishes nothing."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from pipelines.common.findings import Finding, located
from pipelines.decisions.applying import Decided
from pipelines.decisions.findings import identified
from pipelines.execution.reading import read_files
from pipelines.flows import blinding, tasks
from pipelines.flows.questions import write_questions
from pipelines.ingest.intake import Intake
from pipelines.ingest.scan import scan_raw


@dataclass(frozen=True)
class Check:
    intake: Intake
    findings: list[Finding]
    questions: dict[str, Path]
    """By centre."""


def check_study(study: Path, workers: int | None) -> Check:
    with tasks.plain_failures(), closing(tasks.start(study, workers, None)) as run:
        context = run.context

        def take_in() -> Decided:
            files = scan_raw(context.study, context.settings, context.cache)
            intake = tasks.validate(run, read_files(context, files))
            changed = run.last.check_layouts(intake, context.settings)
            blind = blinding.findings(context.study, context.settings, intake.layouts)
            return replace(intake, findings=[*intake.findings, *changed, *blind])

        intake = tasks.mending_cache(run, take_in)
        files = intake.catalogue.files
        known = identified(intake.findings, intake, intake.decisions)
        unclosed = [found for found in known if found.status != "closed"]
        findings = located(unclosed, {key: file.label for key, file in files.items()})
        questions = write_questions(context.study, context.settings, intake, unclosed)
        return Check(intake, findings, questions)
