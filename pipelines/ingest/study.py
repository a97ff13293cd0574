"""The files that a study keeps beside `raw/`: settings, subject list, layouts and overrides."""

import codecs
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pipelines.common.disk import with_retries
from pipelines.common.errors import UsageError
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.layout.toml_form import Layouts, load_layouts
from pipelines.ingest.link.paths import compile_pattern
from pipelines.settings.load import load_settings
from pipelines.settings.sections import Settings

_SUFFIXES = (
    "csv",
    "xlsx",
    "xls",
    "tsv",
    "txt",
    "csv.gz",
    "xpt",
    "sas7bdat",
    "dta",
    "sav",
    "zsav",
    "parquet",
)


def checked_settings(study: Path) -> Settings:
    """A label, unit, pattern or code page in `[input]` must be one that the readers know."""
    settings = load_settings(study)
    for centre in (None, *settings.centres):
        own = settings.of(centre).input
        try:
            Vocabulary(own).check()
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
        path = next((present[x] for end in _SUFFIXES if (x := f"{stem}.{end}") in present), None)
        return cls(path.name, with_retries(path.read_bytes)) if path else cls(f"{stem}.csv", None)

    @property
    def sha256(self) -> str | None:
        return None if self.data is None else hashlib.sha256(self.data).hexdigest()

    @property
    def is_blank(self) -> bool:
        return not (self.data or b"").strip(b"\xef\xbb\xbf\r\n\t ")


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


@dataclass(frozen=True)
class StudyFiles:
    subjects: ListFile
    overrides: OverrideFiles
    layouts: Mapping[str | None, Layouts]
    """By centre, and under None that of the subject list."""

    @classmethod
    def load(cls, study: Path, settings: Settings) -> "StudyFiles":
        layouts = load_layouts(study)
        for centre, own in layouts.items():
            for name, layout in own.items():
                try:
                    Vocabulary(settings.of(centre).input, layout).check()
                except ValueError as error:
                    raise UsageError(f"{name}: {error}") from None
        return cls(ListFile.load(study, "subjects"), OverrideFiles.load(study), layouts)


def _visible_files(folder: Path) -> list[Path]:
    """A folder that cannot be listed is an error, as it may hold rejections."""
    found = []
    for path in sorted(folder.iterdir()) if folder.is_dir() or folder.is_symlink() else ():
        if not path.name.lower().startswith((".", "~$", "thumbs.db", "desktop.ini")):
            found += _visible_files(path) if path.is_dir() else [path]
    return found
