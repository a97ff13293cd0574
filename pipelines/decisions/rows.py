"""Reads the rows of `overrides.csv` and of the files in `overrides/`."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pipelines.common.errors import PftError, RejectedError
from pipelines.common.findings import Finding
from pipelines.common.serial import digest
from pipelines.common.validation import failing_cells
from pipelines.ingest.apply.body import read_body
from pipelines.ingest.apply.cells import CellReader, Unreadable
from pipelines.ingest.detect.columns import by_labels
from pipelines.ingest.detect.header import find_header
from pipelines.ingest.formats.unpack import single_grid
from pipelines.ingest.layout.match import possible_headers
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.study import ListFile, OverrideFiles
from pipelines.ingest.vocabulary.privacy import masked
from pipelines.settings.blinding import is_blinded
from pipelines.settings.sections import Settings
from schemas.inputs import ACTIONS, OVERRIDES_INPUT, VERDICTS

# An export's columns may have these meanings too, so their synonyms and codes are understood.
_AS_IN_EXPORTS = ("centre", "subject", "visit", "file", "recording", "breath", "action", "reason")
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".csv.gz")
_GUARDED_FORMULA = re.compile(r"^'(?='*[=+\-@])")
_STAMPED = re.compile(rf"(review|{'|'.join(ACTIONS)})-\d{{8}}T\d{{6}}Z(-\d{{1,6}}(?=\.csv$))?")
JUDGED_APART = ("fev1_l", "fvc_l")
_NEEDS = {
    "correct": ("centre", "subject", "field"),
    "ask": ("finding_id",),
    "close": ("finding_id",),
    "withdraw": ("centre", "subject"),
}


@dataclass(frozen=True)
class Decision:
    """A row of one of those files, and once it has a `status`, of `decisions`."""

    source: str
    line: int
    centre: str | None = None
    subject: str | None = None
    visit: str | None = None
    stage: str | None = None
    file: str = ""
    """As it was written. It may hold a name, so it is not published."""
    recording: int | None = None
    breath: int | None = None
    action: str | None = None
    reason: str | None = None
    reviewer: str | None = None
    decided_at: datetime | None = None
    sha256: str | None = None
    signal_id: str | None = None
    field: str | None = None
    old: str | None = None
    new: str | None = None
    finding_id: str | None = None
    seen: str | None = None
    decision_id: str = ""
    """A hash of what the row says, by which the next run knows it again."""
    fault: str | None = None
    """Why the row cannot be used."""
    file_id: str | None = None
    status: str | None = None
    disagreement: bool = False
    names_samples: bool = False
    """Whether the row itself gives its `signal_id`."""
    left_behind: tuple[tuple[Any, ...], tuple[str, ...]] | None = None
    """The old place of a refiled visit, and the marks of later tests that stayed there."""
    is_mended: bool = False
    """Whether a correction has lapsed because the source now agrees with it."""

    @property
    def person(self) -> tuple[str, str]:
        return self.centre or "", self.subject or ""

    @property
    def time(self) -> datetime:
        """A row without a time is the oldest."""
        return self.decided_at or datetime.min

    def unusable(self, fault: str) -> "Decision":
        return replace(self, status="unmatched", fault=fault)

    def finding(
        self, code: str, message: str, visit: str | None = None, stage: str | None = None
    ) -> Finding:
        found = Finding(code, message, self.centre, self.subject, visit, stage)
        return replace(found, line=self.line, source=self.source, about=(self.decision_id,))


def read_all(lists: OverrideFiles, settings: Settings) -> tuple[list[Decision], list[Finding]]:
    """Each decision once: a reviewer who saves twice has decided once."""
    read = []
    for at, (file, label) in enumerate(zip(lists.files, labels(lists), strict=True)):
        try:
            read.append(read_decisions(replace(file, name=label), settings))
        except PftError as error:
            hint = f" Its name is masked here: it is file {at} of overrides/, in order of name."
            raise PftError(f"{error}{hint * (label != file.name)}") from None
    first: dict[str, Decision] = {}
    for each in (each for decisions, _ in read for each in decisions):
        first.setdefault(each.decision_id, each)
    return validated(list(first.values())), [x for _, findings in read for x in findings]


def labels(lists: OverrideFiles) -> Iterator[str]:
    """The files' names as they are published. Those that are alike once masked are numbered."""
    taken: Counter[str] = Counter()
    for file in lists.files:
        label = file.name
        if "/" in label:
            *folders, name = label.split("/")[1:]
            stamp = found[0] if (found := _STAMPED.match(name)) else ""
            steps = (*map(masked, folders), stamp + masked(name.removeprefix(stamp)))
            ending = next((x for x in _TABLES if name.lower().endswith(x)), "")
            label = "/".join((lists.name, *steps))
            label += "" if label.lower().endswith(ending) else ending
        taken[label] += 1
        yield label if taken[label] == 1 else f"{label} ({taken[label]})"


def read_decisions(file: ListFile, settings: Settings) -> tuple[list[Decision], list[Finding]]:
    if file.is_blank:
        return [], []
    try:
        rows, findings = _rows(file, settings)
    except RejectedError as error:
        if "/" in file.name and not file.name.lower().split(" (")[0].endswith(_TABLES):
            message = (
                "it is no table of decisions, so nothing in it was applied. Move it elsewhere."
            )
            return [], [Finding("override_file_ignored", message, source=file.name)]
        # Going on would publish numbers that an over-reader has rejected.
        raise PftError(
            f"{file.name} cannot be read, as {error.message}. Nothing was changed."
        ) from None
    blind = settings.study.privacy.blind
    rows = {at: _blinded(x) if is_blinded(x.get("field"), blind) else x for at, x in rows.items()}
    decisions = [
        Decision(
            file.name,
            line,
            **row,
            decision_id=digest(sorted(row.items())),
            names_samples="signal_id" in row,
        )
        for line, row in rows.items()
    ]
    return decisions, [replace(found, source=file.name) for found in findings]


def _blinded(row: dict[str, Any]) -> dict[str, Any]:
    """Its values, its reason, and even whose value was wrong, could give the column away."""
    fault = "it corrects a blinded column, which only the subject list itself can do"
    return {"action": row.get("action"), "status": "unmatched", "fault": fault}


def validated(decisions: list[Decision]) -> list[Decision]:
    """All at once, as a check costs the same for one row as for thousands."""
    rows = [vars(each) | {"file": each.file or None} for each in decisions]
    invalid = {at: name for at, name, _ in failing_cells(OVERRIDES_INPUT, rows)}
    faults = (
        f"{invalid[at]} is missing or invalid" if at in invalid else _fault(each)
        for at, each in enumerate(decisions)
    )
    return [
        x.unusable(x.fault or fault) if fault else x
        for x, fault in zip(decisions, faults, strict=True)
    ]


def _fault(row: Decision) -> str | None:
    by_name = () if row.signal_id else ("centre", "subject", "file")
    for name in _NEEDS.get(row.action or "", by_name):
        if not getattr(row, name):
            return f"{name} is missing or invalid"
    if row.action in VERDICTS and row.field and (row.field not in JUDGED_APART or row.breath):
        return "field can only be fev1_l or fvc_l of a blow"
    if row.action == "correct" and (row.signal_id or row.file or row.recording or row.breath):
        return "a correction names a subject, visit and stage, and no file or recording"
    if row.action == "withdraw" and (row.visit or row.stage):
        return "a withdrawal is of a whole subject, so visit and stage must be empty"
    return None


def _rows(file: ListFile, settings: Settings) -> tuple[dict[int, dict[str, Any]], list[Finding]]:
    """The cells of each line, by the columns of `OVERRIDES_INPUT`."""
    study, vocabulary = settings.study, Vocabulary(settings.study.input)
    grid = single_grid(file.data or b"", study.input, study.limits)
    # A row such as `correct,stage,pre,post` has more words of an export than our header has.
    ours = (
        x for x in possible_headers(grid, 1) if {"action", "reason"} <= {*map(str.lower, x.cells)}
    )
    header_row = None if grid.variables else next(ours, None)
    table = grid.table(header_row or find_header(grid, vocabulary))
    meanings = by_labels(table, vocabulary)
    header = [re.sub(r"\W+", "_", text.casefold()) for text in table.header]
    own_names = [x for x in OVERRIDES_INPUT.names if x not in _AS_IN_EXPORTS]
    named = ["recording" if x.quantity == "trial" else x.quantity for x in meanings]
    # Our own name wins over a synonym, such as `comment` beside `reason`.
    places = sorted(range(len(named)), key=lambda at: meanings[at].label.casefold() == named[at])
    is_own = {at for at, name in enumerate(header) if name in own_names}
    wanted = {named[at]: at for at in places if named[at] in _AS_IN_EXPORTS and at not in is_own}
    _require_columns({*wanted, *header})
    body = read_body(table, table.rows_within_limits(), meanings, vocabulary, has_headings=False)
    if broken := [found for found in body.faults if found.code == "bad_quotes"]:
        raise RejectedError("bad_quotes", f"line {broken[0].line} has an open quotation mark")
    reader = CellReader(vocabulary, [], is_typed=False)
    values = {x: reader.column(meanings[at], body.columns[at]) for x, at in wanted.items()}
    rows, findings = {}, list(body.faults)
    for at, line in enumerate(body.lines.tolist()):
        row = {name: column.at(at) for name, column in values.items()}
        cells = [column.at(at) for column in body.columns]
        written = {
            x: _GUARDED_FORMULA.sub("", cell) for x, cell in zip(header, cells, strict=False)
        }
        if (action := written.get("action", "").casefold()) in ACTIONS:
            row["action"] = action
        # Pages and commands write our own identifiers, to which no code of the study applies.
        is_ours = written.get("sha256") or written.get("signal_id") or action in _NEEDS
        verbatim = ("centre", "subject", "visit", "reason") if is_ours else ()
        row |= {name: written[name] for name in (*own_names, *verbatim) if name in written}
        row = {
            name: _READERS[name](name, x) if name in _READERS and type(x) is str else x
            for name, x in row.items()
            if x
        }
        if wrong := [value for value in row.values() if isinstance(value, Unreadable)]:
            is_action = wrong[0] is row.get("action")
            why = f"action must be one of {', '.join(ACTIONS)}" if is_action else wrong[0].why
            message = f"{why}. The override was not applied."
            findings.append(Finding("bad_row", message, line=line, about=(digest(cells),)))
        else:
            rows[line] = row
    if any(row.get("action") in VERDICTS for row in rows.values()):
        _require_columns({*wanted, *header}, "signal_id" if "signal_id" in header else "file")
    return rows, findings


def _require_columns(present: set[str], *others: str) -> None:
    says_of_what = {"signal_id", "finding_id"} & present
    needed = ("action", "reason") if says_of_what else ("centre", "subject", "action", "reason")
    if missing := [name for name in (*needed, *others) if name not in present]:
        raise RejectedError("missing_column", f"it has no column {' or '.join(missing)}")


def _whole(name: str, text: str) -> int | Unreadable:
    digits = text.removesuffix(".0")
    whole = digits.isascii() and digits.isdigit() and len(digits) < 10
    return int(digits) if whole else Unreadable(f"{name} is not a whole number")


def _moment(name: str, text: str) -> datetime | Unreadable:
    """In UTC, which a time without a zone is taken to be."""
    try:
        moment = datetime.fromisoformat(text)
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return Unreadable(f"{name} is not a time such as 2026-03-04T09:30:00Z")
    return moment.replace(tzinfo=None, microsecond=moment.microsecond // 1000 * 1000)


def _hash(name: str, text: str) -> str | Unreadable:
    pattern, table = _HASHES[name]
    whole = re.fullmatch(pattern, text.lower())
    return text.lower() if whole else Unreadable(f"{name} is not a hash from the table {table}")


_HASHES = {
    "sha256": (r"[0-9a-f]{64}", "files"),
    "signal_id": (r"[0-9a-f]{24}", "of its blow or test"),
    "finding_id": (r"f[0-9a-f]{11}", "findings"),
}
_READERS = {"recording": _whole, "breath": _whole, "decided_at": _moment} | dict.fromkeys(
    _HASHES, _hash
)
