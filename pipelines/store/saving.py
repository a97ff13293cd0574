"""Saves rows as CSV, Parquet or a workbook. Users' text stays text in every form."""

import contextlib
import csv
import errno
import io
import json
import math
import os
import shutil
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

from pipelines.common.disk import replacing
from pipelines.common.errors import PftError, UsageError
from pipelines.common.progress import logger
from pipelines.common.wording import counted

Rows = Sequence[Sequence[Any]]
SAVED_AS = (".csv", ".parquet", ".xlsx")
NESTED = (list, dict)
SHEET_ROWS = 1_048_575
_CELL_CHARACTERS = 32_767
_EXACT_DIGITS = 15
_UNFITTED_WIDTH = 24
_CUT = " [cut: too long for a cell]"
_KEPT_FOLDERS = ("raw", "overrides", "results/runs", "results/frozen", "results/cache")
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


def require_saveable(path: Path) -> None:
    if path.suffix.lower() not in SAVED_AS:
        raise UsageError(f"--out takes a file that ends in {', '.join(SAVED_AS)}.")
    if not path.parent.is_dir():
        raise UsageError(f"The folder {path.parent} does not exist.")


def require_no_input(path: Path, study: Path) -> None:
    """Refuse a file or folder among a study's inputs or its stored runs, whichever link leads
    there, and whichever study it is."""
    places = {path.absolute(), path.resolve()}
    around = {folder for place in places for folder in place.parents if _is_study(folder)}
    for folder in {study.absolute(), *around}:
        lists = [each for each in _listing(folder) if _is_list(each)]
        kept = [(folder / name).resolve() for name in _KEPT_FOLDERS] + [x.resolve() for x in lists]
        for place in places:
            # A new `subjects.csv` would displace the `subjects.xlsx` beside it.
            displaces = _is_list(place) and place.parent.resolve() == folder.resolve()
            if displaces or any(_is_within(place, each) for each in kept):
                raise UsageError(
                    f"{path} is among a study's inputs or stored runs, which are never written "
                    "over. Save it elsewhere."
                )


def require_outside_results(path: Path, study: Path) -> None:
    """For what is unblinded: whoever may read a study's results must not find it there."""
    if any(_is_within(x, (study / "results").resolve()) for x in (path.absolute(), path.resolve())):
        raise UsageError(
            f"{path} is in the study's results, where nothing made with --covariates may go. Save "
            "it elsewhere."
        )


def _is_study(folder: Path) -> bool:
    names = {each.name.lower() for each in _listing(folder)}
    listed = "raw" in names and any(name.startswith("subjects.") for name in names)
    return listed or "study.toml" in names or os.path.exists(folder / "results/CURRENT")  # noqa: PTH110


def _is_list(path: Path) -> bool:
    return path.name.lower().partition(".")[0] in ("subjects", "overrides")


def _is_within(path: Path, place: Path) -> bool:
    """By identity too: a file system may ignore case, and a file may have two names."""
    for each in (path, *path.parents):
        with contextlib.suppress(OSError):
            if each == place or each.samefile(place):
                return True
    return False


def _listing(folder: Path) -> list[Path]:
    with contextlib.suppress(OSError):
        return list(folder.iterdir())
    return []


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """A stream for a file of the user's, which is replaced only once all is written.

    As when writing in place, a link is followed and the file keeps its permissions.
    """
    try:
        if path.exists() and not path.is_file():
            # A pipe or device must stay what it is.
            with path.open("wb") as stream:
                yield stream
            return
        target = path.resolve()
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        # No lock keeps two commands apart here, so each has a draft of its own.
        with (
            replacing(target, f".pft-{os.urandom(6).hex()}.draft") as draft,
            draft.open("xb") as stream,
        ):
            _copy_permissions(target, draft)
            yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        intact = " The earlier file is intact." * os.path.isfile(path)  # noqa: PTH113
        raise PftError(f"{path} was not saved: {error.strerror or error}.{intact}") from None


def _copy_permissions(source: Path, target: Path) -> None:
    """As far as there is a source, and as the user's rights and the file system allow."""
    with contextlib.suppress(OSError):
        shutil.copymode(source, target)
        if os.name != "nt":
            os.chown(target, -1, source.stat().st_gid)
            os.chown(target, source.stat().st_uid, -1)


def save_rows(path: Path, columns: Sequence[str], rows: Rows) -> None:
    require_saveable(path)
    if path.suffix.lower() == ".xlsx":
        save_workbook(path, {"result": (columns, rows)})
    elif path.suffix.lower() == ".csv":
        with whole_file(path) as stream, io.TextIOWrapper(stream, "utf-8", newline="") as text:
            write_csv(text, columns, rows)
    else:
        import pyarrow as pa

        data = [pa.array([plain(row[at]) for row in rows]) for at in range(len(columns))]
        save_parquet(path, pa.table(data, names=distinct(columns)))


def save_parquet(path: Path, table: Any) -> None:
    import pyarrow.parquet as pq

    with whole_file(path) as stream:
        pq.write_table(table, stream)


def save_workbook(target: Path | IO[bytes], sheets: dict[str, tuple[Sequence[str], Rows]]) -> None:
    import xlsxwriter

    if any(len(rows) > SHEET_ROWS for _, rows in sheets.values()):
        raise UsageError(f"A sheet holds {SHEET_ROWS:,} rows at most. Save it as Parquet.")
    workbook = xlsxwriter.Workbook(packed := io.BytesIO(), {"in_memory": True})
    cut = sum(add_sheet(workbook, name, *sheet) for name, sheet in sheets.items())
    workbook.close()
    with whole_file(target) if isinstance(target, Path) else contextlib.nullcontext(target) as file:
        file.write(packed.getvalue())
    warn_of_cuts(cut)


def add_sheet(workbook: Any, name: str, columns: Sequence[str], rows: Rows) -> int:
    """Returns how many texts had to be cut."""
    sheet, bold = workbook.add_worksheet(name), workbook.add_format({"bold": True})
    sheet.freeze_panes(1, 0)
    cut = sum(write_cell(sheet, 0, at, column, bold) for at, column in enumerate(columns))
    for line, row in enumerate(rows, 1):
        cut += sum(write_cell(sheet, line, at, value) for at, value in enumerate(row))
    if workbook.constant_memory:
        sheet.set_column(0, len(columns) - 1, _UNFITTED_WIDTH)
    else:
        sheet.autofit(400)
    return cut


def write_cell(sheet: Any, line: int, at: int, value: Any, *style: Any) -> bool:
    """Whether it is a text that had to be cut. No text becomes a formula, a link or a number."""
    value = plain(value)
    if isinstance(value, bool):
        sheet.write_boolean(line, at, value)
    elif isinstance(value, float) or (is_number(value) and _fits_a_float(value)):
        sheet.write_number(line, at, value)
    elif value is not None:
        text = str(value)
        if too_long := len(text) > _CELL_CHARACTERS:
            text = text[: _CELL_CHARACTERS - len(_CUT)] + _CUT
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take it for its own markup, and copy it into the file as XML.
            sheet.write_rich_string(line, at, text[0], text[1], text[2:], *style)
        else:
            sheet.write_string(line, at, text, *style)
        return too_long
    return False


def warn_of_cuts(count: int) -> None:
    if count:
        logger.warning(
            f"Warning: {counted(count, 'text')} had to be cut, as a cell holds "
            f"{_CELL_CHARACTERS:,} characters. CSV and Parquet keep them whole."
        )


def write_csv(stream: IO[str], columns: Sequence[str], rows: Rows) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows(map(_csv_cell, row) for row in (columns, *rows))


def _csv_cell(value: Any) -> Any:
    """A spreadsheet runs a CSV cell that starts like a formula, unless an apostrophe leads it."""
    if isinstance(value, str) and value.startswith(_FORMULA_START):
        return f"'{value}"
    return str(value).lower() if isinstance(value, bool) else plain(value)


def plain(value: Any) -> Any:
    """The value for one cell. A list or struct becomes JSON text; a decimal keeps its digits."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Decimal):
        return float(value) if _fits_a_float(value) else value
    return as_json(value, ensure_ascii=False) if isinstance(value, NESTED) else value


def as_json(value: Any, ensure_ascii: bool = True) -> str:
    """Unlike `json.dumps`, this writes a decimal as a number with all its digits."""
    with contextlib.suppress(_HoldsDecimalError):
        return json.dumps(value, ensure_ascii=ensure_ascii, default=_as_json_text)
    if isinstance(value, Decimal):
        return str(plain(value))
    if isinstance(value, list):
        return f"[{', '.join(as_json(x, ensure_ascii) for x in value)}]"
    pairs = (f"{as_json(x, ensure_ascii)}: {as_json(y, ensure_ascii)}" for x, y in value.items())
    return f"{{{', '.join(pairs)}}}"


class _HoldsDecimalError(Exception):
    """The value must be written piece by piece, which takes several times as long."""


def _as_json_text(value: Any) -> str:
    if isinstance(value, Decimal):
        raise _HoldsDecimalError
    return str(value)


def _fits_a_float(number: int | Decimal) -> bool:
    return Decimal(f"{float(Decimal(number)):.{_EXACT_DIGITS}g}") == number


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def distinct(columns: Sequence[str]) -> list[str]:
    names: list[str] = []
    for name in columns:
        while name in names:
            name += "_"
        names.append(name)
    return names
