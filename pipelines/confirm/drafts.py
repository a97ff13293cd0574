"""Finds the kinds of table that wait to be confirmed, tries a draft on them, and saves it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from pipelines.common.disk import write_atomically
from pipelines.common.errors import Doubt, Refusal, UsageError
from pipelines.common.findings import Finding
from pipelines.common.wording import suggestion
from pipelines.confirm.answers import Answer, with_answer
from pipelines.confirm.preview import Preview, preview_of
from pipelines.execution.jobs import source_of, without_samples
from pipelines.flows import tasks
from pipelines.ingest.centre import Centre
from pipelines.ingest.formats.table import Table
from pipelines.ingest.formats.unpack import read_parts, single_grid
from pipelines.ingest.intake import take_in
from pipelines.ingest.layout.match import needed_labels
from pipelines.ingest.layout.model import SUMMARY_SHAPES, Layout
from pipelines.ingest.layout.toml_form import FOLDER, SUBJECT_LIST, Layouts, to_toml
from pipelines.ingest.read import FileReader
from pipelines.ingest.records import Reading, ReadPart
from pipelines.ingest.scan import scan_raw
from pipelines.ingest.study import OverrideFiles
from pipelines.ingest.vocabulary.labels import parse_meaning
from pipelines.ingest.vocabulary.meanings import NOT_READ
from pipelines.ingest.vocabulary.privacy import masked
from pipelines.ingest.vocabulary.words import label_key

Parts = dict[str, list[ReadPart]]
# Enough to show their cells.
_TABLES_KEPT = 200


@dataclass
class Draft:
    """A centre's tables with one header, or the subject list, and what is said of them."""

    centre: str | None
    members: dict[str, set[str]]
    """By file id, the members or sheets that are such tables."""
    labels: frozenset[str]
    status: str
    base: str | None = None
    """The confirmed layout that they fit, if one does."""
    stated: Layout = field(default_factory=Layout)
    answered: set[Doubt] = field(default_factory=set)
    sound_units: frozenset[str] = frozenset()
    """The quantities whose unit is in doubt in other files with this header, but not in these."""


class Desk:
    """A study as `pft confirm` sees it. Nothing is measured, and no lock is held while it asks."""

    def __init__(self, study: Path, centre: str | None) -> None:
        with tasks.plain_failures(), closing(tasks.start(study, 0, None)) as run:
            self.study, self.settings = run.context.study, run.context.settings
            self.lists = replace(run.files, overrides=OverrideFiles(()))
            files = scan_raw(self.study, self.settings, run.context.cache)
        centres = {file.centre for file in files if file.centre}
        if centre and centre not in centres:
            raise UsageError(f"raw/ has no centre '{centre}'.{suggestion(centre, centres)}")
        self.layouts = {name: dict(own) for name, own in self.lists.layouts.items()}
        self.files = {x.file_id: x for x in files if not x.refusal and centre in (None, x.centre)}
        self.with_list = centre is None and not self.lists.subjects.is_blank
        self.parts: Parts = {}
        for name in {file.centre for file in self.files.values()}:
            own = [key for key, file in self.files.items() if file.centre == name]
            self.parts |= self._read(own, self._reader(name, self.layouts.get(name, {})))[0]

    def drafts(self) -> list[Draft]:
        """Of every kind of table. One that another's layout could take in comes before that."""
        found: dict[tuple[str | None, str, str], Draft] = {}
        for key, file in self.files.items():
            for part in (x for x in self.parts[key] if x.format and x.format.reading.header):
                assert part.format
                reading = part.format.reading
                base = reading.name if reading.status == "confirmed" else None
                labels = frozenset(map(label_key, reading.layout.columns))
                draft = found.setdefault(
                    (file.centre, reading.header, base or ""),
                    Draft(file.centre, {}, labels, reading.status),
                )
                draft.members.setdefault(key, set()).add(part.member)
                self._start_from(draft, base)
        ordered = sorted(found.values(), key=lambda x: (x.centre, -len(x.labels)))
        drafts = [own for draft in ordered for own in self._parted_by_unit(draft)]
        if self.with_list:
            drafts.append(Draft(None, {}, frozenset(), "detected"))
            self._start_from(drafts[-1], next(iter(self.layouts.get(None, {})), None))
        return drafts

    def without_a_table(self) -> Iterator[tuple[str, Refusal]]:
        """The path of each file or member that no answer can mend, and why."""
        for key, file in self.files.items():
            for part in self.parts[key]:
                if part.refusal and part.refusal.status == "rejected" and not part.format:
                    yield f"{file.path} {part.member}".rstrip(), part.refusal

    def as_it_stands(self, draft: Draft) -> Preview | None:
        """What a run would make of these tables now. None for a list that is no table."""
        return self._try(draft, None, self.layouts.get(draft.centre, {}))

    def proposed(self, draft: Draft) -> Preview | None:
        """With the answers so far, and with detection for all else."""
        return self._try(draft, draft.stated, {})

    def answer(self, draft: Draft, answer: Answer, seen: Preview) -> bool:
        """Whether it was about anything in these tables."""
        settings = self.settings.of(draft.centre).input
        changed = with_answer(draft.stated, answer, seen.layout, seen.cells, settings)
        draft.stated = changed or draft.stated
        return changed is not None

    def recall(self, draft: Draft, seen: Preview) -> bool:
        """Proposes what the centre's other layouts say of labels and codes that are not known."""
        before, unread = draft.stated, {label_key(x): x for x in seen.layout.unread}
        for other in () if draft.base else self.layouts.get(draft.centre, {}).values():
            known = {
                unread[label_key(label)]: meaning
                for label, meaning in other.columns.items()
                if label_key(label) in unread and unread[label_key(label)] in seen.layout.columns
            }
            if known and other.shape == seen.layout.shape:
                own = draft.stated
                draft.stated = own.but(columns=known | own.columns, codes=other.codes | own.codes)
        return draft.stated != before

    def as_confirmed(self, draft: Draft, seen: Preview) -> tuple[dict[str, Layout], Preview]:
        """The layouts that would be saved, by their paths, and what they would give."""
        layouts = self._to_save(draft, seen, draft.stated.several_rows or "error")
        final = self._try(draft, None, self.layouts.get(draft.centre, {}) | layouts)
        if (
            final
            and not draft.stated.several_rows
            and any(x.topic == "several_rows" for x in final.doubts)
            and not draft.base
        ):
            # Detection took them for trials, and had no doubt of it.
            layouts = self._to_save(draft, seen, "trials")
            final = self._try(draft, None, self.layouts.get(draft.centre, {}) | layouts)
        return layouts, final or seen

    def would_take_in(
        self, layouts: Mapping[str, Layout], others: Iterable[Draft], centre: str | None
    ) -> bool:
        """Whether they would also read tables whose own questions are still open."""
        return any(
            x.centre == centre and not x.base and needed_labels(layout) <= x.labels
            for x in others
            for layout in layouts.values()
            if not layout.files
        )

    def save(self, draft: Draft, layouts: Mapping[str, Layout], by: str) -> None:
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
        for name, layout in layouts.items():
            signed = layout.but(confirmed_by=by, confirmed_at=now)
            (self.study / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self.study / name, to_toml(signed))
            self.layouts.setdefault(draft.centre, {})[name] = signed
        if draft.centre:
            self.parts |= self._read(
                draft.members, self._reader(draft.centre, self.layouts[draft.centre])
            )[0]

    def _parted_by_unit(self, draft: Draft) -> list[Draft]:
        """Files in mL among files in litres get a layout of their own."""
        is_of_tables = any(x.rows for key in draft.members for x in self.parts[key])
        seen = self.as_it_stands(draft) if len(draft.members) > 1 and is_of_tables else None
        doubts = [(x.file_id, x.doubt) for x in seen.findings if x.doubt] if seen else []
        units = [(key, doubt.about) for key, doubt in doubts if doubt.topic == "unit"]
        odd = {key: x for key, x in draft.members.items() if key in dict(units)}
        rest = {key: x for key, x in draft.members.items() if key not in odd}
        if not (odd and rest):
            return [draft]
        stated = draft.stated.but(files=tuple(map(self._name_of, odd)))
        return [
            Draft(draft.centre, odd, draft.labels, draft.status, stated=stated),
            replace(draft, members=rest, sound_units=frozenset(name for _, name in units)),
        ]

    def _start_from(self, draft: Draft, base: str | None) -> None:
        if base:
            layout = self.layouts[draft.centre][base]
            draft.base, draft.status = base, "confirmed"
            draft.stated = layout.but(
                missing=layout.missing or (), fill_down=layout.fill_down or ()
            )

    def _reader(self, centre: str | None, layouts: Layouts, draft: Layout | None = None) -> Centre:
        return Centre(self.settings.of(centre).input, layouts, draft, is_list=centre is None)

    def _read(
        self, file_ids: Iterable[str], reader: Centre
    ) -> tuple[Parts, dict[tuple[str, str], Table]]:
        parts: Parts = {}
        tables: dict[tuple[str, str], Table] = {}
        for count, file in enumerate(self.files[key] for key in file_ids):
            own, settings = dict[str, Table](), self.settings.of(file.centre)
            with tasks.plain_failures():
                found = read_parts(
                    source_of(file),
                    FileReader(reader, file.inner, file.file_id, own),
                    settings.limits,
                )
                parts[file.file_id] = [without_samples(x, lambda _: "", settings) for x in found]
            tables |= {(file.file_id, x): table for x, table in own.items() if count < _TABLES_KEPT}
        return parts, tables

    def _try(self, draft: Draft, stated: Layout | None, layouts: Layouts) -> Preview | None:
        """Beside the centre's other files, as two of them may contradict each other."""
        reader = self._reader(draft.centre, layouts, stated)
        again, tables = self._read(draft.members, reader)
        own = {
            (key, x.member): x
            for key in again
            for x in again[key]
            if x.member in draft.members[key]
        }
        files = [x for x in self.files.values() if draft.centre in (None, x.centre)]
        parts = {
            x.file_id: [own.get((x.file_id, y.member), y) for y in self.parts[x.file_id]]
            for x in files
        }
        lists = replace(
            self.lists, layouts={None: self.layouts.get(None, {}) if draft.centre else layouts}
        )
        with tasks.plain_failures():
            intake = take_in(files, parts, lists, self.settings, None if draft.centre else stated)
        shown = [table for key, table in tables.items() if key in own]
        readings = {key: x.format.reading for key, x in own.items() if x.format}
        if draft.centre is None and intake.list_reading:
            study = self.settings.study
            grid = single_grid(lists.subjects.data or b"", study.input, study.limits)
            shown, readings = [reader.table_in(grid)[0]], {("", ""): intake.list_reading}
        if not readings:
            return None
        layout = merged([x.layout for x in readings.values()])
        return preview_of(
            intake, readings, layout, shown, self.settings.of(draft.centre).input, draft.centre
        )

    def _to_save(self, draft: Draft, seen: Preview, several_rows: str) -> dict[str, Layout]:
        """One layout; or where some files state other units, one more for those alone."""
        by_units: dict[frozenset[str], dict[str, Layout]] = defaultdict(dict)
        for (file_id, member), reading in seen.readings.items():
            own = _with_units(reading)
            by_units[frozenset(x for x in own.columns.values() if "[" in x)][file_id + member] = own
        file_ids = {file_id + member: file_id for file_id, member in seen.readings}
        stem = re.sub(r"-\w+$", "", next(iter(seen.readings.values())).name)
        layouts: dict[str, Layout] = {}
        for alike in sorted(by_units.values(), key=len, reverse=True):
            layout, stated = merged(list(alike.values())), draft.stated
            own_files = (self._name_of(file_ids[key]) for key in alike)
            layout = layout.but(
                columns=_settled(layout.columns),
                parameters=_settled(stated.parameters | layout.parameters),
                above=_settled(stated.above | layout.above),
                several_rows=several_rows
                if layout.shape in SUMMARY_SHAPES
                else stated.several_rows,
                missing=layout.missing or None,
                fill_down=layout.fill_down or None,
                stage_names=seen.stage_names | stated.stage_names,
                files=tuple(dict.fromkeys(own_files)) if layouts else stated.files,
            )
            if draft.base and not layouts and (kept := self._in_place_of_base(draft, layout)):
                layouts[draft.base] = kept
            else:
                layouts[self._free_path(draft, stem, layouts)] = layout
        return layouts

    def _in_place_of_base(self, draft: Draft, layout: Layout) -> Layout | None:
        """None if it needs a column that older files lack, as those keep the layout they have."""
        base = self.layouts[draft.centre][draft.base or ""]
        if draft.centre is None:
            return layout
        if not needed_labels(layout) <= set(map(label_key, base.columns)):
            return None
        present = set(map(label_key, layout.columns))
        gone = {label: "ignore" for label in base.columns if label_key(label) not in present}
        return layout.but(columns=layout.columns | gone)

    def _name_of(self, file_id: str) -> str:
        """A file's name may hold a person's."""
        inner = self.files[file_id].inner
        return inner if "/" not in inner and masked(inner) == inner else file_id

    def _free_path(self, draft: Draft, stem: str, others: Iterable[str]) -> str:
        taken = {*self.layouts.get(draft.centre, {}), *others}
        endings = ("", *(f"-{number}" for number in range(2, len(taken) + 2)))
        paths = (f"{FOLDER}/{draft.centre}/{stem}{ending}.toml" for ending in endings)
        return next(x for x in paths if x not in taken) if draft.centre else SUBJECT_LIST


def merged(layouts: Sequence[Layout]) -> Layout:
    """One layout for tables with one header. A file that shows what a column is speaks for all."""
    distinct = {repr(x): x for x in layouts}
    first, *others = (distinct[x] for x, _ in Counter(map(repr, layouts)).most_common())
    for other in others:
        kinds = first.codes | other.codes
        first = first.but(
            date_order=first.date_order or other.date_order,
            decimal=first.decimal or other.decimal,
            fill_down=first.fill_down or other.fill_down,
            missing=tuple(dict.fromkeys((*(first.missing or ()), *(other.missing or ())))),
            columns=_together(first.columns, other.columns),
            parameters=_together(first.parameters, other.parameters),
            above=_together(first.above, other.above),
            codes={x: other.codes.get(x, {}) | first.codes.get(x, {}) for x in kinds},
        )
    return first


def _together(first: Mapping[str, str], other: Mapping[str, str]) -> dict[str, str]:
    meanings, spelled = dict(first), {label_key(label): label for label in first}
    for label, meaning in other.items():
        own = spelled.get(label_key(label), label)
        if own not in meanings or (meanings[own] in NOT_READ and meaning != "unread"):
            meanings[own] = meaning
    return meanings


def _with_units(reading: Reading) -> Layout:
    """What was assumed is stated from now on."""

    def stated(meanings: dict[str, str]) -> dict[str, str]:
        assumed = {
            x: parse_meaning(text) for x, text in meanings.items() if x in reading.assumed_units
        }
        return meanings | {x: str(replace(own, factor=1.0)) for x, own in assumed.items() if own}

    layout = reading.layout
    return layout.but(columns=stated(layout.columns), parameters=stated(layout.parameters))


def _settled(meanings: Mapping[str, str]) -> dict[str, str]:
    """A person has seen them, so what is still unread is ignored."""
    return {label: "ignore" if x in ("unread", "site") else x for label, x in meanings.items()}


def is_news(found: Finding) -> bool:
    return found.code in ("new_column", "layout_held")
