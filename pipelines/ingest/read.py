"""Reads each grid of a file by its layout, and withholds what must wait for an answer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.findings import Finding
from pipelines.common.wording import quoted
from pipelines.ingest.apply.above import READ_ABOVE, Above, Line, has_value, read_above
from pipelines.ingest.apply.body import doubts_on_the_text
from pipelines.ingest.apply.curves import reported_beside
from pipelines.ingest.apply.long_table import parameter_names
from pipelines.ingest.apply.recording import read_recording
from pipelines.ingest.apply.tables import Applied, Opened, open_table, read_table
from pipelines.ingest.apply.trials import has_values, places
from pipelines.ingest.centre import Centre, held
from pipelines.ingest.columns import Column, Columns
from pipelines.ingest.detect import metadata_lines, surveys, unread_columns
from pipelines.ingest.detect.columns import Evidence, by_labels
from pipelines.ingest.detect.measures import is_private_label
from pipelines.ingest.detect.shape import shape_of, with_samples
from pipelines.ingest.formats.grid import Grid
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.table import Table, without_samples
from pipelines.ingest.layout.model import CURVE_SHAPES
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.link.paths import Hints, matches, path_hints, reason_to_skip
from pipelines.ingest.records import NUMBER, REASON, VERDICT, Export, Format, Identity, nothing_read
from pipelines.ingest.vocabulary.meanings import COVARIATE, PERSON
from schemas.measures import MEASURES

_KEPT = frozenset(("line", "trial", *Identity._fields, *PERSON, *MEASURES)) - {"birth_date"}
_HELD_IN_MEMORY = 50


@dataclass(frozen=True)
class FileReader:
    centre: Centre
    path: str = ""
    """Below the centre's folder."""
    file_id: str = ""
    tables: dict[str, Table] | None = None
    """If given, it is filled with each member's table."""

    @property
    def vocabulary(self) -> Vocabulary:
        return self.centre.vocabulary

    def reason_to_skip(self, member: str) -> str | None:
        ignore, (_, mark, sheet) = self.centre.settings.ignore, member.partition("#")
        if not mark:
            return reason_to_skip(member, ignore)
        is_ignored = any(matches(f"{self.path}#{sheet}", x) for x in ignore)
        return "matched by input.ignore" if is_ignored else None

    def holds_curves(self, grid: Grid, member: str) -> bool:
        centre = self.centre.of_a_survey if surveys.is_survey(grid) else self.centre
        try:
            table, found = centre.table_in(grid, self._names(member))
        except RejectedError:
            return False
        meanings = by_labels(table, centre.vocabulary)
        return (found[0].layout.shape if found else shape_of(table, meanings)[0]) in CURVE_SHAPES

    def read(self, grid: Grid, member: str) -> Export:
        centre = self.centre.of_a_survey if surveys.is_survey(grid) else self.centre
        table, reading, proposal = centre.reading(grid, self._names(member))
        if self.tables is not None:
            self.tables[member] = table
        form = Format(None, f"{reading.layout.shape}, {table.form}", reading)
        if reading.status == "held":
            return Export(form, refusal=held(reading))
        findings, vocabulary = (
            [*proposal.findings] if proposal else [],
            centre.vocabulary_of(reading),
        )
        try:
            if centre is not self.centre:
                surveys.require_columns(reading.layout.columns.values(), centre.settings)
            if isinstance(opened := proposal and proposal.opened, RejectedError):
                raise opened
            path = path_hints(self.path, member, centre.settings, reading.layout)
            above = read_above(table.above, vocabulary, table.day_zero)
            own = _TableReader(table, form, above, path, vocabulary, self.vocabulary, findings)
            if reading.layout.shape == "recording":
                return own.recording()
            return own.rows(opened or open_table(table, vocabulary))
        except RejectedError as error:
            further = [x for x in findings if x.doubt not in (None, error.doubt)]
            further += doubts_on_the_text(table, None)
            return Export(form, findings=further, refusal=error.refusal)

    def _names(self, member: str) -> tuple[str, ...]:
        return self.path, self.path + member, member, self.file_id


@dataclass
class _TableReader:
    table: Table
    form: Format
    above: Above
    path: Hints
    vocabulary: Vocabulary
    stated: Vocabulary
    """Only what people have stated, without what is proposed."""
    findings: list[Finding]

    def rows(self, opened: Opened) -> Export:
        applied = read_table(self.table, opened, self.above, self.vocabulary)
        rows, curves, findings = applied.rows, opened.curves, self.findings
        findings += applied.findings
        if not (len(rows["line"]) if curves else has_values(rows).any()):
            raise self._nothing_in(applied)
        is_one = "subject" not in rows or len(rows["subject"].levels) == 1
        known = {name for name, x in rows.items() if any(x.levels)}
        known |= {"samples"} if curves else {"one_test"} if is_one else set()
        withheld = self._withheld(applied, self.above, known)
        if not curves:
            return Export(self.form._replace(kind="table"), (), _kept(rows, withheld), findings)
        recordings = curves.recordings(rows, withheld, findings)
        reported = reported_beside(_kept(rows, withheld))
        some = list(recordings) if len(withheld) <= _HELD_IN_MEMORY else recordings
        return Export(self.form._replace(kind=curves.kind), some, reported, findings)

    def recording(self) -> Export:
        table, above, vocabulary = self.table, self.above, self.vocabulary
        meanings = vocabulary.meanings(table.labels)
        recording, rows, found = read_recording(table, meanings, above, vocabulary)
        self.findings += found
        form, unclear = self.form._replace(kind=recording.kind), ("unread", "comment")
        # A blow keeps its device's verdict, beside ours.
        known = {"samples", *above.values, *["one_test"] * (recording.kind != "blow")}
        if all(x.stated and x.quantity not in unclear for x in meanings):
            further, why = [], self._in_notes(above, {}, known)
        else:
            body = open_table(table, vocabulary).body
            further = [
                Line(table.first_line, x.label, cells.levels[0])
                for x, cells in zip(meanings, body.columns, strict=True)
                if x.quantity in unclear and cells.levels
            ]
            no = (x.number for x in further if vocabulary.word("verdict", x.value) == "rejected")
            above = above._replace(rejected_in=above.rejected_in or next(no, None))
            atps = [*above.unread, *(x for x in further if "atps" in x.value.lower())]
            first = Applied(body, meanings, places(body), [])
            why = next(
                iter(self._withheld(first, above._replace(unread=atps), known).tolist()), None
            )
        if why or above.rejected_in:
            recording = replace(
                recording, accepted=False if above.rejected_in else None, withheld=why
            )
            rows = _kept(rows, Column.constant(why, len(rows["line"]))) if rows else rows
        form = form._replace(tag=metadata_lines.tag_of([*above.unread, *further]))
        return Export(form, [recording], rows, self.findings)

    def _in_notes(self, notes: Above, footnotes: dict[int, str], known: set[str]) -> Refusal | None:
        """Why the whole table must wait for an answer. `known` has what it gives."""
        refusal, known = None, known | {"stage"} if self.path.stage else known
        if self.form.reading.status == "confirmed":
            self.findings += _new(_new_lines(self.above, self.vocabulary))
        for why, found in metadata_lines.doubts_in_notes(notes, footnotes, known, self.vocabulary):
            self.findings.append(found)
            refusal = Refusal(found.code, why)
        return refusal

    def _withheld(self, applied: Applied, notes: Above, known: set[str]) -> Column:
        """For each row, why it must wait for an answer."""
        of_all = self._in_notes(notes, applied.body.footnotes, known)
        withheld = Column.constant(of_all, len(applied.rows["line"]))
        if self.form.reading.status == "confirmed":
            self.findings += new_columns(applied, self.vocabulary)
            return withheld
        meanings = [replace(x, stated=bool(self.stated.stated(x.label))) for x in applied.meanings]
        evidence = Evidence(applied.body, meanings, self.vocabulary)
        self.findings += unread_columns.verdicts_in_unread(evidence)
        known = known | {f"named {self.path.stage}", *["visit"] * bool(self.path.visit)}
        for own, why, found in unread_columns.doubts_on_rows(evidence, applied.rows, known):
            self.findings.append(found)
            withheld = withheld.put(own, Refusal(found.code, why))
        return withheld

    def _nothing_in(self, applied: Applied) -> RejectedError:
        table, findings = self.table, self.findings
        if self.vocabulary.layout.shape in CURVE_SHAPES:
            return nothing_read(findings, "there are no samples below the header. Export it again")
        known = [x.quantity for x in applied.meanings if x.is_read and x.quantity != "comment"]
        of_results = {"unread_measure", "ambiguous_label", "unknown_unit_label"}
        if {*MEASURES, "value"}.intersection(known) or of_results & {x.code for x in findings}:
            return nothing_read(findings, "it has no rows with values")
        setting = "input.columns" if table.header_rows else "input.header"
        advice = (
            f"Run pft confirm to say what its columns hold, or name them in {setting}. If it is "
            "no export, list it in input.ignore"
        )
        if not known:
            return RejectedError("no_header", "none of its column labels is known", advice=advice)
        samples = with_samples(table, applied.meanings[: len(without_samples(table.labels))])
        where = f". Its samples seem to start in the column '{min(samples)}'" if samples else ""
        message = f"it has no signal or measure, only {', '.join(known)}{where}"
        return RejectedError("no_measure", message, table.first_line - 1 or None, advice=advice)


def new_columns(applied: Applied, vocabulary: Vocabulary) -> Iterator[Finding]:
    """What a table has that its confirmed layout does not know."""
    evidence = Evidence(applied.body, applied.meanings, vocabulary)
    unknown = ((x.label, any(cells.levels)) for x, cells in evidence.of() if not x.stated)
    new = [label for label, is_filled in unknown if is_filled or not label.startswith("column ")]
    if evidence.of("value") and evidence.of("parameter"):
        numeric = np.any([cells.where(looks_numeric) for _, cells in evidence.of("value")], axis=0)
        names = parameter_names(applied.body, applied.meanings, vocabulary)[numeric].used().levels
        new += (x for x in names if x and not vocabulary.stated(x) and not is_private_label(x))
    return _new(new)


def _new_lines(above: Above, vocabulary: Vocabulary) -> list[str]:
    known = ((line, vocabulary.meaning(line.name)) for line in above.unread)
    return [
        x.name for x, y in known if y and y.quantity in READ_ABOVE and has_value(x, y, vocabulary)
    ]


def _new(labels: list[str]) -> Iterator[Finding]:
    if labels:
        message = f"its confirmed layout lacks these, so they were not read: {quoted(labels[:20])}."
        yield Finding("new_column", message, advice="Run pft confirm.", about=tuple(labels))


def _kept(rows: Columns, withheld: Column) -> Columns:
    """Only what the study needs, with the reason for each value that waits for an answer."""
    prefixes = (VERDICT, REASON, NUMBER, COVARIATE)
    kept = {x: cells for x, cells in rows.items() if x in _KEPT or x.startswith(prefixes)}
    waits, whys = withheld.filled(), withheld.map(lambda x: x and x.message)
    for measure in kept.keys() & MEASURES.keys() if waits.any() else ():
        reason = kept.get(REASON + measure, whys)
        kept[REASON + measure] = reason.put(waits & ~reason.filled(), whys)
    return kept
