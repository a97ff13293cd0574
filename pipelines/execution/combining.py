"""Applies each method to each visit that the cache does not already hold.

A method never learns whose visit it has, or in which files the recordings lie. So its rows still
hold when a file is renamed, a table grows or a visit is refiled. These keys are added at the end.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pft_core.clinical import Protocol
from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding
from pipelines.common.progress import Progress
from pipelines.common.serial import digest, dumps
from pipelines.execution import fingerprints
from pipelines.execution.batches import run_jobs
from pipelines.execution.jobs import VisitJob
from pipelines.execution.measuring import without_basis
from pipelines.execution.redo import Context, joined, log_work
from pipelines.ingest.intake import Intake
from pipelines.ingest.link.catalogue import FiledRecording, Override, VisitKey
from pipelines.methods import METHODS
from pipelines.methods.method import Measured, Method, Subject
from pipelines.methods.protocols import PLAIN, protocols_of
from pipelines.methods.spirometry import names_relaxed
from pipelines.store.cache import Entry
from pipelines.store.collected import ENTRY, collect
from schemas.keys import VISIT_KEY

# For each method at each visit, what it was last given. That serves only to say why it is redone.
_LAST_GIVEN = "visit:"
_ROWS = "rows:"


@dataclass(frozen=True)
class Combined:
    tables: Mapping[str, pa.Table]
    """The rows that the methods gave."""
    failures: Sequence[Finding]
    redone: Mapping[str, Counter[str]]
    """For each method, how many visits were computed, by cause."""


@dataclass(frozen=True, slots=True)
class _Task:
    """One method at one visit."""

    method: Method
    key: VisitKey
    person: dict[str, Any]
    recordings: list[FiledRecording]
    inputs: dict[str, str]
    basis: str
    rows_key: str
    """Where the cache holds its rows: a hash of all that the method is given, and of its basis."""

    @property
    def seconds(self) -> float:
        return self.method.seconds([each.owner.stage for each in self.recordings])

    def entry(self, slot: str) -> Entry:
        return Entry(slot, joined(self.inputs), self.basis, b"")


def combine_visits(context: Context, intake: Intake) -> Combined:
    tasks = dict(_tasks(context, intake))
    stale, redone = _plan(context, tasks)
    # The slowest first, so that no worker is left alone with one at the end.
    seconds = {slot: tasks[slot].seconds for slot in stale}
    order = sorted(stale, key=lambda slot: -seconds[slot])
    jobs = ((_job(context, slot, tasks[slot], intake), seconds[slot]) for slot in order)
    timeout_s, failures = context.settings.study.run.timeout_s, []
    progress = Progress("Combining", (tasks[slot].key[0] for slot in stale))
    for batch in run_jobs(context.workers, jobs, sum(seconds.values()), timeout_s):
        entries, rows = [], {}
        for job, result in batch:
            if isinstance(result, Refusal):
                del tasks[job.slot]
                message = f"{job.method} gave no result, as {result.text}."
                failures.append(Finding(result.code, message, *job.key))
            else:
                entries.append(tasks[job.slot].entry(job.slot))
                rows[tasks[job.slot].rows_key] = result
        context.cache.store(entries, rows)
        progress.advance(job.key[0] for job, _ in batch)
    tables = collect(context.cache, {slot: task.rows_key for slot, task in tasks.items()})
    return Combined(_with_keys(tables, list(tasks.values())), failures, redone)


def _tasks(context: Context, intake: Intake) -> Iterator[tuple[str, _Task]]:
    by_visit, people = intake.catalogue.recordings_by_visit(), intake.recorded_people()
    protocols, centres = protocols_of(intake.stages, context.settings), {x[0] for x in by_visit}
    described: dict[tuple[VisitKey, str], tuple[str, str]] = {}
    for method in METHODS.values():
        enabled = [centre for centre in centres if method.enabled(context.settings.of(centre))]
        bases = {x: context.basis(x, fingerprints.used_by(method)) for x in enabled}
        for key in sorted(key for key in by_visit if key[0] in bases):
            if not (own := [each for each in by_visit[key] if each.kind == method.kind]):
                continue
            known = people[key] | _parts_of_stages(protocols.get(key, PLAIN))
            person = {name: known[name] for name in method.needs}
            if (key, method.kind) not in described:
                described[key, method.kind] = _hashes(own, intake)
            files, overrides = described[key, method.kind]
            inputs = {"files": files, "demographics": digest(person), "overrides": overrides}
            rows_key = _ROWS + _long_digest([method.name, inputs, bases[key[0]]])
            slot = f"{_LAST_GIVEN}{method.name}:{digest(key)}"
            yield slot, _Task(method, key, person, own, inputs, bases[key[0]], rows_key)


def _hashes(recordings: list[FiledRecording], intake: Intake) -> tuple[str, str]:
    """Of all that a method is told of these recordings, and of their overrides."""
    told, overrides, files = [], [], intake.catalogue.files
    for position, each in enumerate(recordings):
        item = each.content.item
        # A method's basis covers how its recordings were measured, unless that was with the
        # settings of another centre, from which they were refiled.
        if item and files[each.file_id].centre == each.owner.centre:
            item = without_basis(item)
        told.append((item, _facts(each, intake)))
        for breath, override in _overrides(each, intake).items():
            # The line of a decision moves when others are added, and no method reads it.
            overrides.append((position, breath, override._asdict() | {"line": None}))
    return _long_digest(told), digest(overrides)


def _long_digest(value: Any) -> str:
    """Long enough that no visit is ever given the rows of another."""
    return hashlib.sha256(dumps(value)).hexdigest()[:32]


def _plan(context: Context, tasks: dict[str, _Task]) -> tuple[list[str], dict[str, Counter[str]]]:
    """The slots whose rows the cache lacks, and why it does. It forgets what nothing needs."""
    cache = context.cache
    last, held = cache.states(_LAST_GIVEN), cache.result_keys(_ROWS)
    stale, moved, redone = [], [], {name: Counter[str]() for name in METHODS}
    for slot, task in tasks.items():
        cause = context.cause(task.key[0], last.pop(slot, None), task.inputs)
        if task.rows_key not in held:
            stale.append(slot)
            redone[task.method.name][cause or "changed cache"] += 1
        elif cause:
            moved.append(task.entry(slot))
    totals = Counter(task.method.name for task in tasks.values())
    for name in METHODS:
        log_work(name, "visit", totals[name], redone[name])
    cache.store(moved)
    cache.forget(last, held - {task.rows_key for task in tasks.values()})
    return stale, redone


def _parts_of_stages(protocol: Protocol) -> dict[str, tuple[str, ...]]:
    challenged = {protocol.baseline, *(step.name for step in protocol.steps)} - {"pre"}
    return {
        "compared": tuple(filter(None, (protocol.baseline, protocol.compared))),
        "challenged": tuple(sorted(challenged)),
    }


def _facts(recording: FiledRecording, intake: Intake) -> dict[str, Any]:
    """The fields of `Measured` beside its position, its result and its overrides."""
    content, owner = recording.content, recording.owner
    name = intake.catalogue.files[recording.file_id].path.rpartition("/")[2]
    return {
        "stage": owner.stage,
        "failure": content.failure and content.failure.text.rstrip("."),
        "failure_code": content.failure and content.failure.code,
        "named_relaxed": names_relaxed(name.replace(owner.subject, "", 1)),
        "signal_id": content.signal_id,
    }


def _overrides(recording: FiledRecording, intake: Intake) -> dict[int, Override]:
    return intake.overrides.get((recording.file_id, recording.number), {})


def _job(context: Context, slot: str, task: _Task, intake: Intake) -> VisitJob:
    recordings = [
        Measured(
            position=position,
            result=each.content.item and context.cache.result(each.content.item),
            overrides=_overrides(each, intake),
            **_facts(each, intake),
        )
        for position, each in enumerate(task.recordings)
    ]
    person, settings = Subject(**task.person), context.settings.of(task.key[0])
    return VisitJob(slot, task.method.name, task.key, person, recordings, settings)


def _with_keys(tables: dict[str, pa.Table], tasks: list[_Task]) -> dict[str, pa.Table]:
    """Fills in whose visit each row is of, and from which file and recording it comes."""
    recordings = [each for task in tasks for each in task.recordings]
    firsts = np.cumsum([0, *(len(task.recordings) for task in tasks)])
    of_visit = {
        name: pa.array([task.key[at] for task in tasks], pa.string())
        for at, name in enumerate(VISIT_KEY)
    }
    of_recording = {
        "file_id": pa.array([each.file_id for each in recordings], pa.string()),
        "recording": pa.array([each.number for each in recordings], pa.int64()),
    }
    filled = {}
    for name, table in tables.items():
        entries = table[ENTRY].to_numpy()
        columns = {key: values.take(entries) for key, values in of_visit.items()}
        if "file_id" in table.column_names:
            positions = table["file_id"].cast(pa.int64())
            places = firsts[entries] + positions.fill_null(0).to_numpy()
            at = pa.array(places, mask=positions.is_null().to_numpy())
            columns |= {key: values.take(at) for key, values in of_recording.items()}
        filled[name] = table.drop_columns(ENTRY)
        for index, field in enumerate(filled[name].schema):
            if field.name in columns:
                filled[name] = filled[name].set_column(index, field, columns[field.name])
    return filled
