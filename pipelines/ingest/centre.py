"""Chooses the layout of each of a centre's tables: a confirmed one, or else the proposed one."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import ClassVar

from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.serial import digest
from pipelines.ingest.apply.above import named_values
from pipelines.ingest.detect import metadata_lines, surveys
from pipelines.ingest.detect.header import find_header
from pipelines.ingest.detect.propose import Proposal, propose
from pipelines.ingest.detect.shape import has_short_lines, pattern_meaning
from pipelines.ingest.formats.grid import Grid, Header
from pipelines.ingest.formats.table import Table, without_samples
from pipelines.ingest.layout.match import Match, best_matches, possible_headers
from pipelines.ingest.layout.model import SUMMARY_SHAPES, Layout, Status, header_key
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.layout.toml_form import Layouts
from pipelines.ingest.link.paths import matches
from pipelines.ingest.records import Reading
from pipelines.ingest.vocabulary.labels import OWN_NAMES
from pipelines.ingest.vocabulary.meanings import NAMES
from pipelines.ingest.vocabulary.words import label_key
from pipelines.settings.input import InputSettings
from pipelines.settings.load import profile_labels
from schemas.measures import MEASURES

_RESULTS = tuple(NAMES[x] for x in (*MEASURES, "volume_l", "flow_l_s"))
_CALLED = {"recording": "recording", "subject list": "subjects"}


@dataclass
class Centre:
    """What is stated about a centre's files. They share it, so that each label is parsed once."""

    settings: InputSettings
    layouts: Layouts = field(default_factory=dict)
    draft: Layout | None = None
    """The answers so far in `pft confirm`. With it, every table is detected."""
    is_list: bool = False
    _latest: ClassVar["Centre | None"] = None
    _vocabularies: dict[str, Vocabulary] = field(default_factory=dict)
    _recordings: dict[object, tuple[Proposal, Reading]] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: InputSettings, layouts: Layouts) -> "Centre":
        """The same for the jobs of a batch, which share their settings."""
        latest = cls._latest
        if latest is None or latest.settings is not settings or latest.layouts is not layouts:
            latest = cls._latest = cls(settings, layouts)
        return latest

    @cached_property
    def vocabulary(self) -> Vocabulary:
        shape = "subject list" if self.is_list else None
        return Vocabulary(self.settings, (self.draft or Layout()).but(shape=shape))

    @cached_property
    def of_a_survey(self) -> "Centre":
        return Centre(surveys.survey_settings(self.settings), self.layouts, self.draft)

    def vocabulary_of(self, reading: Reading) -> Vocabulary:
        if reading.key not in self._vocabularies:
            self._vocabularies[reading.key] = Vocabulary(self.settings, reading.layout)
        return self._vocabularies[reading.key]

    def reading(
        self, grid: Grid, names: Collection[str], visits: Collection[str] = ()
    ) -> tuple[Table, Reading, Proposal | None]:
        """`names` are the file's path and id. `visits` serve only the subject list."""
        table, found = self.table_in(grid, names)
        if len({repr(x.layout.but(confirmed_at=None, confirmed_by=None)) for x in found}) == 1:
            (name, layout, _), header = found[0], header_key(without_samples(table.labels))
            return table, Reading(name, "confirmed", layout, name, header), None
        proposal, reading = self._proposal(table, visits)
        is_held = not self.draft and (self.layouts or self.settings.require_confirmed)
        if found or (is_held and reading.status != "built_in"):
            rivals = tuple(x.name for x in found)
            reading = reading._replace(key=f"held {reading.key}", status="held", rivals=rivals)
        return table, reading, proposal

    def table_in(self, grid: Grid, names: Collection[str] = ()) -> tuple[Table, list[Match]]:
        """With the confirmed layouts that fit it best."""
        if self.draft or not self.layouts:
            return grid.table(self._header(grid)), []
        own = {
            name: x
            for name, x in self.layouts.items()
            if not x.files or any(matches(path, wanted) for path in names for wanted in x.files)
        }
        single = {name: layout for name, layout in own.items() if layout.header_rows == 1}
        if not (found := best_matches(single, possible_headers(grid, 1))):
            try:
                detected = [self._header(grid)]
            except RejectedError:
                detected = []
            rows = {layout.header_rows for layout in own.values()} - {0, 1}
            stated = (x for count in sorted(rows) for x in possible_headers(grid, count))
            found = best_matches(own, chain(detected, stated))
        return grid.table(found[0].header if found else self._header(grid)), found

    def _header(self, grid: Grid) -> Header:
        header = find_header(grid, self.vocabulary)
        rows = self.draft.header_rows if self.draft else 0
        joined = possible_headers(grid, rows) if rows > header.rows > 0 else ()
        same = (x for x in joined if (x.line, x.delimiter) == (header.line, header.delimiter))
        return next(same, header)

    def _proposal(self, table: Table, visits: Collection[str]) -> tuple[Proposal, Reading]:
        """A centre's plain recordings mostly have one layout, so it is proposed once."""
        lines = list(named_values(table.above))
        units = metadata_lines.units_in_notes(lines, self.vocabulary)
        key = (*table.header, table.header_rows, *(x.name for x in lines), units)
        if key in self._recordings and has_short_lines(table):
            return self._recordings[key]
        found = propose(table, self.vocabulary, visits)
        layout, header = found.layout, header_key(without_samples(table.labels))
        status, columns = self._status(layout), {label_key(x): y for x, y in layout.columns.items()}
        kind = "results" if layout.shape in SUMMARY_SHAPES else _CALLED.get(layout.shape or "")
        name = f"{kind or 'curves'}-{digest([header, status, sorted(columns.items())])[:6]}"
        own = digest([header, repr(layout)]), header, found.stated_units, found.assumed_units
        reading = Reading(name, status, layout, *own)
        is_plain = all(x.casefold() in OWN_NAMES and "date" not in x for x in layout.above)
        is_sound = not (found.findings or isinstance(found.opened, RejectedError))
        if layout.shape == "recording" and is_plain and is_sound:
            self._recordings[key] = found, reading
        return found, reading

    def _status(self, layout: Layout) -> Status:
        if all(x.casefold() in OWN_NAMES for x in layout.meanings) and not layout.unread:
            return "built_in"
        # A profile knows its source, whichever of its columns an extract has.
        profiled = profile_labels(self.settings)
        read = [x for x, meaning in layout.columns.items() if meaning.startswith(_RESULTS)]
        is_known = all(x in profiled or pattern_meaning(x, self.vocabulary) for x in read)
        return "built_in" if profiled and read and is_known else "detected"


def held(reading: Reading) -> Refusal:
    why = "its layout is not confirmed"
    advice = "Run pft confirm. If it holds no results, list it in input.ignore"
    if reading.rivals:
        why = f"it fits several confirmed layouts equally well ({', '.join(reading.rivals)})"
        advice = "Delete all but one of them"
    return Refusal("layout_held", f"{why}, so it was not read", advice=advice)
