"""What a draft gives: the people, visits, stages and values, and the questions that are open."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import pandas as pd

from pipelines.common.errors import Doubt, RejectedError
from pipelines.common.findings import Finding, located
from pipelines.ingest.apply.cells import NO_STAGE, CellReader, is_unreadable
from pipelines.ingest.apply.long_table import parameter_names
from pipelines.ingest.apply.tables import open_table
from pipelines.ingest.columns import Column
from pipelines.ingest.detect.columns import MOST_CODES, Evidence
from pipelines.ingest.formats.table import Table
from pipelines.ingest.intake import Intake
from pipelines.ingest.layout.model import Layout
from pipelines.ingest.layout.stated import Vocabulary, code_kind
from pipelines.ingest.records import Reading
from pipelines.ingest.vocabulary.meanings import JUDGEMENTS, SIGNAL_NAMES, UNIT_OF, Meaning
from pipelines.ingest.vocabulary.privacy import Cell, is_personal, names_a_person, why_personal
from pipelines.settings.input import InputSettings
from schemas.keys import STAGE_KEY, VISIT_KEY

_CODED = ("stage", "sex", "ethnicity", "visit", *JUDGEMENTS[:3])
_SAMPLES = 4


@dataclass(frozen=True)
class Preview:
    layout: Layout
    readings: Mapping[tuple[str, str], Reading]
    """By file id and member."""
    paths: list[str]
    samples: Mapping[str, list[str]]
    """A few cells of each label. Those that could identify a person show only their form."""
    cells: Mapping[str, Counter[str]]
    """For each kind of code, how many people have each."""
    unknown: Mapping[str, list[str]]
    """Those of them that are not understood."""
    tests: pd.DataFrame
    """The keys of each value and recording that counts, with its `measure` and `value`."""
    left_out: int
    has_other_files: bool
    people: pd.DataFrame
    """Their rows of `subjects`."""
    stage_names: dict[str, str]
    findings: Sequence[Finding]

    @property
    def doubts(self) -> list[Doubt]:
        """That of the header first, as its answer changes the labels."""
        doubts = dict.fromkeys(found.doubt for found in self.findings if found.doubt)
        return sorted(doubts, key=lambda doubt: doubt.topic != "header_rows")

    @property
    def gives_anything(self) -> bool:
        return bool(len(self.people if self.layout.shape == "subject list" else self.tests))

    def is_slip(self, doubt: Doubt) -> bool:
        """One person's odd cell costs their row, and says nothing against the layout."""
        counts, unknown = self.cells.get(doubt.about, Counter()), self.unknown.get(doubt.about, [])
        odd = [counts[code] for code in unknown]
        return (
            doubt.topic == "codes" and max(odd, default=0) <= 1 and 2 * sum(odd) <= counts.total()
        )


def preview_of(
    intake: Intake,
    readings: Mapping[tuple[str, str], Reading],
    layout: Layout,
    tables: Sequence[Table],
    settings: InputSettings,
    centre: str | None,
) -> Preview:
    """Without a `centre`, it is of the subject list."""
    everything, names = intake.catalogue.files, {x.name for x in readings.values()}
    paths = {everything[key].path for key, _ in readings if key}
    inside = tuple(path + mark for path in paths for mark in "/#" if len(everything) > len(paths))
    files = {
        key: x
        for key, x in everything.items()
        if x.layout in names and (x.path in paths or x.path.startswith(inside))
    }
    reported = intake.reported[intake.reported.file_id.isin(list(files))]
    recordings = [x for x in intake.catalogue.recordings if x.file_id in files]
    sound = [(*x.owner, x.kind) for x in recordings if not x.content.failure]
    values = reported.loc[reported.included | reported.replaced, [*STAGE_KEY, "measure", "value"]]
    tests = pd.concat([values, pd.DataFrame(sound, columns=[*STAGE_KEY, "measure"], dtype="str")])
    people, measures = intake.subjects.to_pandas(), set(reported.measure.unique())
    if centre:
        people = people.merge(tests[list(VISIT_KEY)].drop_duplicates())
        of_centre = (x for x in intake.findings if x.code == "centre_unit" and not x.file_id)
        own = [x for x in intake.findings if x.file_id in files]
        own += (x for x in of_centre if x.doubt and x.doubt.about in measures)
    else:
        people = people[people.listed]
        own = [x for x in intake.findings if x.source and x.code != "unknown_centre"]
    stages, proposed = set(tests.stage.unique()), map(intake.stage_names.get, tests.centre.unique())
    return Preview(
        layout,
        readings,
        sorted(x.path for x in files.values()),
        *_cells_of(tables, Vocabulary(settings, layout)),
        tests,
        len(reported) + len(recordings) - len(tests),
        any(x.centre == centre and key not in files for key, x in everything.items() if x.layout),
        people,
        {x: name for own in proposed if own for x, name in own.items() if name in stages},
        located(own, {key: x.label for key, x in everything.items()}),
    )


def _cells_of(
    tables: Sequence[Table], vocabulary: Vocabulary
) -> tuple[dict[str, list[str]], dict[str, Counter[str]], dict[str, list[str]]]:
    samples: dict[str, dict[str, None]] = {}
    counts: dict[str, Counter[str]] = {}
    unknown: dict[str, dict[str, None]] = {}
    reader = CellReader(vocabulary, [], is_typed=False)
    for table in tables:
        for meaning, cells, people in _columns(table, vocabulary):
            some = (cell for cell in cells.levels if cell)
            shown = ["(samples)"] if people is None else islice(some, 50)
            samples.setdefault(meaning.label, {}).update(dict.fromkeys(shown))
            if (
                meaning.quantity in _CODED
                and people is not None
                and len(cells.levels) <= MOST_CODES
            ):
                kind, read = code_kind(meaning), reader.reader(meaning)
                pairs = Column.zipped([cells, people]).levels
                counts.setdefault(kind, Counter()).update(cell for cell, _ in pairs)
                odd = (
                    x for x in cells.levels if is_unreadable(value := read(x)) or value == NO_STAGE
                )
                unknown.setdefault(kind, {}).update(dict.fromkeys(odd))
    safe = {label: _safe(label, list(own), vocabulary) for label, own in samples.items()}
    return safe, counts, {kind: list(own) for kind, own in unknown.items()}


def _columns(
    table: Table, vocabulary: Vocabulary
) -> Iterator[tuple[Meaning, Column, Column | None]]:
    """Each column, and each parameter, with the person of each cell. Samples have none."""
    layout = vocabulary.layout
    try:
        # The first row alone would not show what a recording's columns hold.
        plain = (
            layout.but(shape="measure in each column") if layout.shape == "recording" else layout
        )
        body = open_table(table, Vocabulary(vocabulary.settings, plain)).body
    except RejectedError:
        bare = Layout(shape="measure in each column")
        body = open_table(table, Vocabulary(vocabulary.settings, bare)).body
    meanings = vocabulary.meanings(body.labels)
    people = Evidence(body, meanings, vocabulary).people
    for meaning, cells in zip(meanings, body.columns, strict=True):
        is_hash = meaning.quantity in SIGNAL_NAMES and layout.shape != "recording"
        yield meaning, cells, None if is_hash else people
    values = [x for x, own in zip(body.columns, meanings, strict=True) if own.quantity == "value"]
    if values and layout.parameters:
        names = parameter_names(body, meanings, vocabulary)
        for code, meaning in enumerate(vocabulary.meanings(names.levels)):
            rows = names.codes == code
            yield (
                meaning,
                Column.stacked([x[rows] for x in values]).compact(),
                Column.stacked([people[rows]] * len(values)),
            )


def _safe(label: str, cells: list[str], vocabulary: Vocabulary) -> list[str]:
    meaning = vocabulary.stated(label)
    quantity = meaning.quantity if meaning else "unread"
    is_hidden = quantity == "birth_date"
    if quantity not in (*UNIT_OF, *_CODED[:3], "parameter", "value", "unit"):
        is_hidden |= is_personal(label) or any(map(names_a_person, cells))
        is_hidden |= why_personal(label, list(map(Cell, cells))) == "mail addresses"
    if is_hidden:
        cells = [re.sub(r"[^\W\d_]", "x", re.sub(r"\d", "#", cell)) for cell in cells]
    return [cell if len(cell) <= 20 else f"{cell[:19]}…" for cell in dict.fromkeys(cells)][
        :_SAMPLES
    ]
