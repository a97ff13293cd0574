"""Publishes all tables of a run or none, and keeps and freezes runs."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from pipelines.common.disk import flush, sha256, write_atomically
from pipelines.common.errors import PftError, UsageError
from pipelines.store import layout
from pipelines.store.swapping import finish_replacing

VERSION_KEY = b"pft_format_version"


@contextlib.contextmanager
def exclusive(study: Path) -> Iterator[None]:
    """The system releases this lock when its holder dies, so a dead run never blocks the next."""
    (study / "results").mkdir(exist_ok=True)
    lock = FileLock(study / "results" / ".lock", thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise PftError(f"Another run of {study.name} is in progress. Try again later.") from None
    try:
        finish_replacing(study)
        yield
    finally:
        lock.release()


def intact_manifest(run: Path | None) -> layout.Manifest | None:
    """The manifest, if the run exists and its tables are as they were written."""
    if run is None:
        return None
    try:
        manifest = layout.read_manifest(run)
        for name in manifest.sha256:
            metadata = pq.read_metadata(run / f"{name}.parquet").metadata or {}
            layout.require_known_format(int(metadata.get(VERSION_KEY, 0)))
        if all(sha256(run / f"{name}.parquet") == known for name, known in manifest.sha256.items()):
            return manifest
    except (layout.DamagedRunError, OSError, KeyError, ValueError, pa.ArrowException):
        pass
    return None


def next_run_id(study: Path, started: datetime) -> str:
    serial = max((int(run.name.partition("-")[0]) for run in layout.kept_runs(study)), default=0)
    return f"{serial + 1:05d}-{started:%Y%m%dT%H%M%SZ}"


def write_table(folder: Path, name: str, table: pa.Table) -> Path:
    path = folder / f"{name}.parquet"
    texts = [field.name for field in table.schema if pa.types.is_string(field.type)]
    pq.write_table(
        table,
        path,
        compression="snappy",
        write_statistics=texts,
        use_dictionary=texts,
        row_group_size=8_192 if name == "curves" else 131_072,
    )
    flush(path)
    return path


class Draft:
    """A run that no reader can see until `publish`."""

    def __init__(self, study: Path) -> None:
        self._results = study / "results"
        self.folder = self._results / "runs" / ".draft"
        self._hashes: dict[str, str] = {}
        self.close()
        self.folder.mkdir(parents=True)

    def close(self) -> None:
        """Discard it, unless it is published."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def write(self, name: str, table: pa.Table) -> None:
        metadata = (table.schema.metadata or {}) | {VERSION_KEY: str(layout.FORMAT_VERSION)}
        path = write_table(self.folder, name, table.replace_schema_metadata(metadata))
        self._hashes[name] = sha256(path)

    def write_all(self, tables: dict[str, pa.Table]) -> None:
        """Arrow, the hash and the disk all release the interpreter, so threads help."""
        with ThreadPoolExecutor(4) as pool:
            largest_first = sorted(tables, key=lambda name: -tables[name].nbytes)
            list(pool.map(lambda name: self.write(name, tables[name]), largest_first))

    def carry_over(self, name: str, run: Path, manifest: layout.Manifest) -> None:
        source, target = (folder / f"{name}.parquet" for folder in (run, self.folder))
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)
            flush(target)
        self._hashes[name] = manifest.sha256[name]

    def publish(
        self, run_id: str, inputs: str | None, summary: dict[str, dict[str, int]], keep: int
    ) -> Path:
        hashes = dict(sorted(self._hashes.items()))
        manifest = layout.Manifest(layout.FORMAT_VERSION, run_id, inputs, summary, hashes)
        write_atomically(self.folder / layout.MANIFEST, json.dumps(vars(manifest), indent=1))
        run = self.folder.rename(self.folder.with_name(run_id))
        try:
            flush(run.parent)
            write_atomically(self._results / "CURRENT", f"{run_id}\n")
        except OSError:
            if layout.current_run(self._results.parent) != run:
                remove_run(run)
            raise
        # The run is published. Tidying up may fail without harm.
        with contextlib.suppress(OSError):
            self._link_latest(run)
        with contextlib.suppress(OSError):
            for old in layout.kept_runs(self._results.parent)[:-keep]:
                remove_run(old)
        return run

    def _link_latest(self, run: Path) -> None:
        latest, draft = self._results / "latest", self._results / ".latest.draft"
        # Copying a study can turn the link into a folder, which would go stale.
        if latest.is_dir() and not latest.is_symlink():
            remove_run(latest)
        draft.unlink(missing_ok=True)
        draft.symlink_to(run.relative_to(self._results), target_is_directory=True)
        draft.replace(latest)


def drop_unpublished(study: Path) -> None:
    """Remove a run that was killed between getting its name and becoming current."""
    current = layout.current_run(study)
    for run in layout.kept_runs(study):
        if current and run.name > current.name:
            with contextlib.suppress(layout.DamagedRunError):
                layout.read_manifest(run)  # One of a newer format is refused, not removed.
            remove_run(run)


def freeze(study: Path, name: str, run: str | None) -> Path:
    """Copy a run to where no later run removes or changes it."""
    if not layout.FROZEN_NAME.fullmatch(name) or name.isdigit():
        raise UsageError("A name has letters, and may have digits, dots, dashes and underscores.")
    source = layout.find_run(study, run)
    target = study / "results" / "frozen" / name
    if target.exists():
        raise UsageError(f"A frozen run called '{name}' exists already, and is never replaced.")
    # A freeze that was killed leaves its draft. The study's lock says that none is at work.
    for left in target.parent.glob(".*.draft"):
        shutil.rmtree(left, ignore_errors=True)
    draft = target.with_name(f".{name}.draft")
    try:
        _copy_read_only(source, draft)
        if intact_manifest(draft) is None:
            raise PftError(f"The run {source.name} is damaged, so it was not frozen.")
        draft.rename(target)
    except OSError as error:
        raise PftError(
            f"The run {source.name} was not frozen: {error.strerror or error}. Nothing was "
            "changed, so you can try again under the same name."
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return source


def _copy_read_only(source: Path, target: Path) -> None:
    """Not with `copytree`, which goes on after a fault and reports a list of them all."""
    target.mkdir(parents=True)
    shutil.copymode(source, target)
    copies = [Path(shutil.copy2(x, target)) for x in source.iterdir() if x.is_file()]
    for path in (*copies, target):
        flush(path)
    for path in copies:
        path.chmod(0o444)


def remove_run(folder: Path) -> None:
    """Rename first, so that half a run is never left under a run's name."""
    doomed = folder.with_name(".removed")
    shutil.rmtree(doomed, ignore_errors=True)
    shutil.rmtree(folder.rename(doomed), ignore_errors=True)
