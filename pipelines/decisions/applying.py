"""Takes in a study's data with every decision applied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pipelines.decisions.findings import settled_answers, statuses
from pipelines.decisions.rows import Decision, read_all
from pipelines.decisions.verdicts import match_overrides
from pipelines.ingest.intake import Amendments, Intake, take_in
from pipelines.ingest.records import ReadPart
from pipelines.ingest.scan import RawFile
from pipelines.ingest.study import StudyFiles
from pipelines.settings.sections import Settings


@dataclass(frozen=True)
class Decided(Intake):
    decisions: Sequence[Decision]
    """Every row that could be read, with its status."""
    withdrawn: Mapping[tuple[str, str], set[str]]
    """By centre and subject, the ids of the raw files that hold their data."""


def take_in_decided(
    files: Sequence[RawFile],
    parts: Mapping[str, Sequence[ReadPart]],
    study: StudyFiles,
    settings: Settings,
) -> Decided:
    rows, unread = read_all(study.overrides, settings)
    answers = list(settled_answers(x for x in rows if x.action in ("ask", "close") and not x.fault))
    closed = frozenset(key for key, status in statuses(answers).items() if status == "closed")
    intake = take_in(files, parts, study, settings, amendments=Amendments(closed))
    others = [x for x in rows if x.action not in ("ask", "close") or x.fault]
    overrides, verdicts, found = match_overrides(others, intake.catalogue)
    intake = replace(intake, overrides=overrides, findings=[*intake.findings, *unread, *found])
    return Decided(**vars(intake), decisions=[*verdicts, *answers], withdrawn={})
