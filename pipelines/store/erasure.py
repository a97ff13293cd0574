"""Takes one person out of a stored run. All other rows stay as they are."""

import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.common.disk import flush, sha256
from pipelines.store import layout
from pipelines.store.person import Person, as_word, at_places, files_of, places_in, read_columns
from pipelines.store.publish import write_table
from pipelines.store.swapping import replacing_run
from schemas.keys import STAGE_KEY

_PROSE = ("message", "detail", "place", "advice", "reason", "old_text", "new_text")
_CORRECTED_VALUES = ("old", "new")
_MASK = "(withdrawn)"


class Erasure:
    """What must change in one run, which must be intact, to take the person out of it."""

    def __init__(self, run: Path, person: Person) -> None:
        self.run, self._person = run, person
        tables = layout.read_manifest(run).sha256
        self._places, self._files = places_in(run, person), files_of(run, tables, person)
        reported = read_columns(run, "reported", (*STAGE_KEY, "file_id", "line"))
        self._lines = _lines(reported.filter(at_places(reported, self._places))).drop_null()
        self.rows: dict[str, int] = {}
        """By table, how many rows go. It is 0 if only some text or a corrected value goes."""
        for name in tables:
            read = (*STAGE_KEY, "file_id", "line", "change", *_PROSE, *_CORRECTED_VALUES)
            table = read_columns(run, name, read)
            if "subject" in table.column_names and (left := self._without(name, table)) != table:
                self.rows[name] = len(table) - len(left)

    def carry_out(self, record: Mapping[str, str | None]) -> None:
        """`record` goes into the manifest, with the counts and the tables' earlier hashes."""
        manifest = json.loads((self.run / layout.MANIFEST).read_bytes())
        said = {
            name: x and as_word(self._person.subject).sub(_MASK, x) for name, x in record.items()
        }
        before = {name: manifest["sha256"][name] for name in self.rows}
        erasures = manifest.setdefault(layout.ERASURES, [])
        erasures.append(said | {"rows": self.rows, "sha256_before": before})
        with replacing_run(self.run) as folder:
            for name in self.rows:
                with pq.ParquetFile(self.run / f"{name}.parquet") as stored:
                    write_table(folder, name, self._without(name, stored.read()))
                manifest["sha256"][name] = sha256(folder / f"{name}.parquet")
            (folder / layout.MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")
            flush(folder / layout.MANIFEST)
            for path in self.run.iterdir():
                _carry_over(path, folder / path.name)

    def _without(self, name: str, table: pa.Table) -> pa.Table:
        theirs = at_places(table, self._places)
        if name == "changes" and self._person.former_places:
            # The run that moved their data lists the values as gone from their former place.
            was_there = at_places(table, self._person.former_places)
            theirs = pc.or_(theirs, pc.and_(was_there, pc.not_equal(table["change"], "added")))
        if name == "decisions":
            for column in set(_CORRECTED_VALUES) & set(table.column_names):
                table = _with(table, column, pc.if_else(theirs, None, table[column]))
            return table
        if "file_id" in table.column_names:
            files = pa.array(sorted(self._files), pa.string())
            theirs = pc.or_(theirs, pc.is_in(table["file_id"], files))
        if name == "findings":
            on_their_line = pc.is_in(_lines(table), self._lines)
            theirs = pc.or_(theirs, pc.and_(on_their_line, table["subject"].is_null()))
        table = table.filter(pc.invert(theirs))
        for column, texts in self._masked(table):
            table = _with(table, column, texts)
        return table

    def _masked(self, table: pa.Table) -> Iterator[tuple[str, pa.Array]]:
        """Another person's finding may name this one, as in "looks like bern/001"."""
        subject, anywhere = self._person.subject, as_word(str(self._person))
        # Alone, an identifier such as `12` may as well be a line or a value.
        is_distinct = re.search(r"\d", subject) and re.search(r"[^\W\d]|^0\d\d|\d{5}", subject)
        in_centre = as_word(subject) if is_distinct else re.compile(re.escape(f"'{subject}'"))
        for column in (name for name in _PROSE if name in table.column_names):
            if not pa.types.is_string(table[column].type):
                continue
            hits = pc.match_substring(table[column], subject).fill_null(False).combine_chunks()
            rows = table.select(["centre", column]).filter(hits).to_pylist()
            texts = [anywhere.sub(_MASK, row[column]) for row in rows]
            for at, row in enumerate(rows):
                if row["centre"] == self._person.centre:
                    texts[at] = in_centre.sub(_MASK, texts[at])
            if rows:
                yield column, pc.replace_with_mask(table[column], hits, pa.array(texts))


def _lines(table: pa.Table) -> pa.ChunkedArray:
    return pc.binary_join_element_wise(table["file_id"], table["line"].cast(pa.string()), " ")


def _with(table: pa.Table, name: str, values: Any) -> pa.Table:
    return table.set_column(table.column_names.index(name), table.field(name), values)


def _carry_over(source: Path, target: Path) -> None:
    """What was written anew only takes the permissions of what it replaces."""
    if target.exists():
        shutil.copymode(source, target)
    elif source.is_dir():
        shutil.copytree(source, target, symlinks=True)
    else:
        try:
            os.link(source, target)
        except OSError:
            flush(Path(shutil.copy2(source, target)))
