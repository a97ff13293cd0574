"""Gives each finding its id and its status."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from pipelines.common.findings import Finding, plain_value
from pipelines.decisions.rows import Decision
from pipelines.ingest.intake import Intake
from pipelines.ingest.link.catalogue import FiledRecording
from schemas.findings import signals
from schemas.inputs import VERDICTS
from schemas.keys import VISIT_KEY

_AREAS = {"blow": signals.SPIROMETRY, "washout": signals.WASHOUT, "loops": signals.BODY_BOX}
_KIND_OF = {code.name: kind for kind, area in _AREAS.items() for code in area.codes}
_STATUS = {"ask": "asked", "close": "closed"}


def settled_answers(decisions: Iterable[Decision]) -> Iterator[Decision]:
    """The `ask` and `close` rows. The latest on a finding holds, so asking opens it again."""
    answered = set()
    for each in sorted(decisions, key=lambda x: x.time)[::-1]:
        yield replace(each, status="superseded" if each.finding_id in answered else "applied")
        answered.add(each.finding_id)


def statuses(decisions: Iterable[Decision]) -> dict[str, str]:
    """By finding id. Any other decision that names a finding answers it, and so closes it."""
    naming = (x for x in decisions if x.finding_id and x.status == "applied")
    return {
        each.finding_id or "": _STATUS.get(each.action or "", "closed")
        for each in sorted(naming, key=lambda x: x.time)
    }


def identified(
    findings: Iterable[Finding], intake: Intake, decisions: Sequence[Decision]
) -> list[Finding]:
    """Each finding once, with `finding_id` and `status`."""
    distinct = {
        (x.code, x.centre, x.subject, x.visit, x.stage, x.file_id, x.source, x.line, x.text): x
        for x in findings
    }.values()
    data, answers = _SourceData(intake, distinct), _Answers(decisions)
    files, taken, result = intake.catalogue.files, Counter[str](), []

    def place(found: Finding) -> tuple[str, int, int]:
        file = files.get(found.file_id or "")
        return file.path if file else "", found.line or 0, found.first_breath or 0

    for found in sorted(distinct, key=place):
        about = data.of(found) if found.about is None else found.about
        own = found.id_for(about)
        # The same fault in the same data can occur twice. The later one is then numbered.
        taken[own] += 1
        own = own if taken[own] == 1 else found.id_for((*about, f"#{taken[own]}"))
        status = answers.status(own, found, data.recordings(found))
        result.append(replace(found, finding_id=own, status=status))
    return result


class _SourceData:
    """The data that a finding concerns, where its check has not stated them."""

    def __init__(self, intake: Intake, findings: Iterable[Finding]) -> None:
        self.files, self.by_visit = intake.catalogue.files, intake.catalogue.recordings_by_visit()
        wanted = {x.keys[:3] for x in findings if x.about is None and all(x.keys[:3])}
        keys, reported = list(VISIT_KEY), intake.reported
        own = reported[reported.subject.isin({subject for _, subject, _ in wanted})]
        own = own.merge(pd.DataFrame(list(wanted), columns=keys, dtype="str"), on=keys)
        self.values = defaultdict(list)
        columns = (own[x].tolist() for x in (*keys, "stage", "file_id", "line", "measure", "value"))
        for row in zip(*columns, strict=True):
            self.values[row[:3]].append(row[3:])

    def recordings(self, found: Finding) -> list[FiledRecording]:
        return [
            each
            for each in self.by_visit.get((found.centre, found.subject, found.visit), ())  # type: ignore[arg-type]
            if found.stage in (None, each.owner.stage)
            and found.file_id in (None, each.file_id)
            and found.recording in (None, each.number)
            and _KIND_OF.get(found.code, each.kind) == each.kind
        ]

    def of(self, found: Finding) -> list[str]:
        file = self.files.get(found.file_id or "")
        if not found.keys[1]:
            return [found.source or "", found.doubt.about if found.doubt else ""]
        data = {each.content.signal_id or "" for each in self.recordings(found) if found.keys[2]}
        if not (data and found.code in _KIND_OF):
            data |= {
                f"{measure} {plain_value(value)}"
                for stage, file_id, line, measure, value in self.values.get(found.keys[:3], ())
                if found.stage in (None, stage)
                and (not found.line or (file_id, line) == (found.file_id, found.line))
            }
        if file and file.status == "rejected" and not any(data):
            # Nothing was read from this person's file, so only its bytes can tell it from the next.
            return [file.sha256 or file.file_id]
        return sorted(data)


class _Answers:
    def __init__(self, decisions: Sequence[Decision]) -> None:
        self.stated = statuses(decisions)
        applied = [x for x in decisions if x.status == "applied"]
        self.judged = {x.signal_id for x in applied if x.action in VERDICTS and not x.breath}
        self.corrections = defaultdict(list)
        for each in (x for x in applied if x.action == "correct"):
            self.corrections[each.centre, each.subject].append(each)

    def status(self, finding_id: str, found: Finding, recordings: list[FiledRecording]) -> str:
        stated = self.stated.get(finding_id)
        is_answered = self._is_judged(found, recordings) or self._is_corrected(found)
        return "closed" if is_answered else stated or "open"

    def _is_judged(self, found: Finding, recordings: list[FiledRecording]) -> bool:
        """A doubt about recordings is answered by a verdict on each. A stage that has lost its
        result is not, as the centre must still hear of that."""
        is_doubt = found.code in _KIND_OF and bool(found.file_id or found.severity != "error")
        seen = [each.content.signal_id in self.judged for each in recordings]
        return is_doubt and bool(seen) and all(seen)

    def _is_corrected(self, found: Finding) -> bool:
        """A cell that cannot be read, or that names another person than the file's folder, stays
        as it is in its file. A correction answers it all the same."""
        if found.code not in ("bad_value", "subject_mismatch"):
            return False
        own = self.corrections.get((found.centre, found.subject), ())
        made = [x for x in own if x.visit in (None, found.visit or x.visit)]
        if found.code == "subject_mismatch":
            return any(x.field == "subject" for x in made)
        about = found.about or ()
        stages = {"pre", "post"}.intersection(about)
        return any(x.field in about and not x.old and stages <= {x.stage or "pre"} for x in made)
