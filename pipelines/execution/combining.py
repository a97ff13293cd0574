"""Applies each method to each visit that the cache does not already hold."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from pft_core.clinical import Protocol
from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding
from pipelines.common.progress import Progress
from pipelines.common.serial import digest
from pipelines.execution import fingerprints, reading
from pipelines.execution.batches import run_jobs
from pipelines.execution.jobs import VisitJob
from pipelines.execution.redo import Context, joined, log_work
from pipelines.ingest.intake import Intake
from pipelines.ingest.link.catalogue import FiledRecording, VisitKey, overrides_digest
from pipelines.methods import METHODS
from pipelines.methods.method import Measured, Method, Subject
from pipelines.methods.protocols import PLAIN, protocols_of
from pipelines.store.cache import Entry
from pipelines.store.collected import collect

PREFIX = "visit:"


@dataclass(frozen=True)
class Combined:
    tables: Mapping[str, pa.Table]
    """The rows that the methods gave."""
    failures: Sequence[Finding]
    redone: Mapping[str, Counter[str]]
    """For each method, how many visits were computed, by cause."""


@dataclass(frozen=True, slots=True)
class _Task:
    method: Method
    key: VisitKey
    person: Subject
    recordings: list[FiledRecording]
    inputs: str
    basis: str
    seconds: float


def combine_visits(context: Context, intake: Intake) -> Combined:
    versions, stale, redone = _plan(context, intake)
    # The slowest first, so that no worker is left alone with one at the end.
    order = sorted(stale, key=lambda slot: -stale[slot].seconds)
    jobs = ((_job(context, x, stale[x], intake), stale[x].seconds) for x in order)
    total_s, failures = sum(task.seconds for task in stale.values()), []
    progress = Progress("Combining", (task.key[0] for task in stale.values()))
    for batch in run_jobs(context.workers, jobs, total_s, context.settings.study.run.timeout_s):
        entries = []
        for job, result in batch:
            if isinstance(result, Refusal):
                del versions[job.slot]
                message = f"{job.method} gave no result, as {result.text}."
                failures.append(Finding(result.code, message, *job.key))
            else:
                entries.append(
                    Entry(job.slot, stale[job.slot].inputs, stale[job.slot].basis, result)
                )
        context.cache.store(entries)
        progress.advance(job.key[0] for job, _ in batch)
    return Combined(collect(context.cache, versions), failures, redone)


def _plan(
    context: Context, intake: Intake
) -> tuple[dict[str, str], dict[str, _Task], dict[str, Counter[str]]]:
    """The version of every slot, the work that the cache lacks, and why it does."""
    by_visit, people = intake.catalogue.recordings_by_visit(), intake.recorded_people()
    cached, centres = context.cache.states(PREFIX), {key[0] for key in by_visit}
    protocols = protocols_of(intake.stages, context.settings)
    versions: dict[str, str] = {}
    stale, redone = {}, {name: Counter[str]() for name in METHODS}
    for method in METHODS.values():
        enabled = [centre for centre in centres if method.enabled(context.settings.of(centre))]
        bases = {x: context.basis(x, fingerprints.used_by(method)) for x in enabled}
        before = len(versions)
        for key in sorted(key for key in by_visit if key[0] in bases):
            if not (own := [each for each in by_visit[key] if each.kind == method.kind]):
                continue
            known = people[key] | _parts_of_stages(protocols.get(key, PLAIN))
            needed: dict[str, Any] = {name: known[name] for name in method.needs}
            inputs = {
                "files": digest(
                    [[x.file_id, x.number, x.owner.stage, x.sha256, x.content.item] for x in own]
                ),
                "demographics": digest(needed),
                "overrides": overrides_digest(own, intake.overrides),
            }
            slot, basis = f"{PREFIX}{method.name}:{digest(key)}", bases[key[0]]
            versions[slot] = digest([inputs, basis])
            if cause := context.cause(key[0], cached.pop(slot, None), inputs):
                redone[method.name][cause] += 1
                seconds = method.seconds([each.owner.stage for each in own])
                stale[slot] = _Task(
                    method, key, Subject(**needed), own, joined(inputs), basis, seconds
                )
        log_work(method.name, "visit", len(versions) - before, redone[method.name])
    context.cache.forget(cached)
    return versions, stale, redone


def _parts_of_stages(protocol: Protocol) -> dict[str, tuple[str, ...]]:
    challenged = {protocol.baseline, *(step.name for step in protocol.steps)} - {"pre"}
    return {
        "compared": tuple(filter(None, (protocol.baseline, protocol.compared))),
        "challenged": tuple(sorted(challenged)),
    }


def _job(context: Context, slot: str, task: _Task, intake: Intake) -> VisitJob:
    recordings = []
    for each in task.recordings:
        item, failure = each.content.item, each.content.failure
        result = item and context.cache.measured(reading.PREFIX + each.raw_file_id, item)
        why = failure.text.rstrip(".") if failure else None
        own = intake.overrides.get((each.file_id, each.number), {})
        name = intake.catalogue.files[each.file_id].path.rpartition("/")[2]
        key = each.owner.stage, each.file_id, each.number
        name = name.replace(each.owner.subject, "", 1)
        code = failure.code if failure else None
        recordings.append(Measured(*key, result, why, own, name, code, each.content.signal_id))
    settings = context.settings.of(task.key[0])
    return VisitJob(slot, task.method.name, task.key, task.person, recordings, settings)
