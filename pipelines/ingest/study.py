"""The files that a study keeps beside `raw/`: its settings, its subject list and its overrides."""

import codecs
import hashlib
from dataclasses import dataclass
from pathlib import Path

from pipelines.common.disk import with_retries
from pipelines.common.errors import RejectedError, UsageError
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.unpack import read_single_sheet
from pipelines.ingest.link.paths import compile_pattern
from pipelines.ingest.vocabulary.meanings import Vocabulary
from pipelines.settings.load import load_settings
from pipelines.settings.sections import Settings

_SUFFIXES = (
    ".csv",
    ".xlsx",
    ".xls",
    ".tsv",
    ".txt",
    ".csv.gz",
    ".xpt",
    ".sas7bdat",
    ".dta",
    ".sav",
    ".zsav",
    ".parquet",
)


def checked_settings(study: Path) -> Settings:
    """A label, unit, pattern or code page in `[input]` must be one that the readers know."""
    settings = load_settings(study)
    for centre in (None, *settings.centres):
        own = settings.of(centre).input
        try:
            Vocabulary(own).check_settings()
            compile_pattern(own.path_pattern or "")
            codecs.lookup(own.encoding or "utf-8")
        except (ValueError, LookupError) as error:
            where = f"centres.{centre}." if centre else ""
            raise UsageError(f"study.toml: {where}input: {error}") from None
    return settings


@dataclass(frozen=True)
class ListFile:
    name: str
    data: bytes | None

    @classmethod
    def load(cls, study: Path, stem: str) -> "ListFile":
        present = {path.name.lower(): path for path in sorted(study.iterdir())}
        path = next((present[stem + end] for end in _SUFFIXES if stem + end in present), None)
        return cls(path.name, with_retries(path.read_bytes)) if path else cls(f"{stem}.csv", None)

    @property
    def sha256(self) -> str | None:
        return None if self.data is None else hashlib.sha256(self.data).hexdigest()

    @property
    def is_blank(self) -> bool:
        return not (self.data or b"").strip(b"\xef\xbb\xbf\r\n\t ")

    def sheet(self, settings: Settings, required: tuple[str, ...]) -> Sheet:
        study = settings.study
        sheet = read_single_sheet(self.data or b"", Vocabulary(study.input), study.limits)
        if missing := [name for name in required if sheet.column(name) is None]:
            raise RejectedError("missing_column", f"it has no column {' or '.join(missing)}")
        return sheet


@dataclass(frozen=True)
class OverrideFiles:
    """`overrides.csv`, and after it whatever lies in `overrides/`."""

    files: tuple[ListFile, ...]
    name: str = "overrides"

    @classmethod
    def load(cls, study: Path) -> "OverrideFiles":
        files = [ListFile.load(study, "overrides")]
        for path in with_retries(lambda: _visible_files(study / "overrides")):
            files.append(
                ListFile(path.relative_to(study).as_posix(), with_retries(path.read_bytes))
            )
        return cls(tuple(files))

    @property
    def sha256(self) -> str | None:
        if len(self.files) == 1:
            return self.files[0].sha256
        return hashlib.sha256(repr([(x.name, x.sha256) for x in self.files]).encode()).hexdigest()


def _visible_files(folder: Path) -> list[Path]:
    """A folder that cannot be listed is an error, as it may hold rejections."""
    found = []
    for path in sorted(folder.iterdir()) if folder.is_dir() or folder.is_symlink() else ():
        if not path.name.lower().startswith((".", "~$", "thumbs.db", "desktop.ini")):
            found += _visible_files(path) if path.is_dir() else [path]
    return found
