"""Applies each method to each visit that the cache does not already hold."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import pyarrow as pa

from pipelines.common.findings import Row, finding
from pipelines.common.progress import progress_bar
from pipelines.common.serial import digest
from pipelines.execution import fingerprints
from pipelines.execution import reading as read
from pipelines.execution.batches import Failure, run_jobs
from pipelines.execution.jobs import VisitJob
from pipelines.execution.redo import Context, joined
from pipelines.ingest.catalogue import Catalogue
from pipelines.ingest.people import VisitKey
from pipelines.ingest.study_lists import Overrides, overrides_digest
from pipelines.methods import METHODS
from pipelines.methods.method import Measured, Method
from pipelines.store.collected import collect
from schemas.keys import VISIT_KEY

PREFIX = "visit:"


@dataclass(slots=True)
class _Task:
    method: Method
    key: VisitKey
    person: Row
    recordings: list[Row]
    inputs: str
    basis: str

    @property
    def seconds(self) -> float:
        return self.method.seconds([recording["stage"] for recording in self.recordings])


def combine_visits(
    context: Context, catalogue: Catalogue, people: dict[VisitKey, Row], overrides: Overrides
) -> dict[str, pa.Table]:
    """The rows that the methods give, by table."""
    versions, stale = _plan(context, catalogue, people, overrides)
    jobs = ((_job(context, slot, task, overrides), task.seconds) for slot, task in stale.items())
    total_s = sum(task.seconds for task in stale.values())
    with progress_bar("Combining", len(stale)) as advance:
        for batch in run_jobs(context.workers, jobs, total_s, context.settings.study.run.timeout_s):
            entries = []
            for job, result in batch:
                task = stale[job.slot]
                if isinstance(result, Failure):
                    context.incomplete = True
                    del versions[job.slot]
                    message = f"{job.method} gave no result, as {result.message}."
                    catalogue.findings.append(finding("error", result.code, message, **job.keys))
                else:
                    entries.append((job.slot, task.inputs, task.basis, result, dict[str, bytes]()))
            context.cache.store(entries)
            advance(len(batch))
    return collect(context.cache, versions)


def _plan(
    context: Context, catalogue: Catalogue, people: dict[VisitKey, Row], overrides: Overrides
) -> tuple[dict[str, str], dict[str, _Task]]:
    """The version of every slot, and the work that the cache lacks."""
    by_kind: dict[str, dict[VisitKey, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for each in catalogue.recordings:
        by_kind[each["kind"]][each["centre"], each["subject"], each["visit"]].append(each)
    cached = context.cache.states(PREFIX)
    versions, stale = {}, {}
    for method in METHODS.values():
        causes = context.redone[method.name] = Counter()
        visits = {
            key: x
            for key, x in by_kind[method.kind].items()
            if method.enabled(context.settings.of(key[0]))
        }
        used = fingerprints.used_by(method)
        bases = {centre: context.basis(centre, used) for centre in {key[0] for key in visits}}
        for key in sorted(visits):
            recordings = visits[key]
            person = {name: people[key].get(name) for name in method.needs}
            inputs = {
                "files": digest(
                    [[x["file_id"], x["recording"], x["stage"], x["sha256"]] for x in recordings]
                ),
                "demographics": digest(person),
                "overrides": overrides_digest(recordings, overrides),
            }
            slot = f"{PREFIX}{method.name}:{digest(key)}"
            versions[slot] = digest([inputs, bases[key[0]]])
            if cause := context.cause(key[0], cached.pop(slot, None), inputs):
                causes[cause] += 1
                stale[slot] = _Task(method, key, person, recordings, joined(inputs), bases[key[0]])
        context.log_work(method.name, "visit", len(visits))
    context.cache.forget(cached)
    # The slowest first, so that no worker is left alone with one at the end.
    return versions, dict(sorted(stale.items(), key=lambda item: -item[1].seconds))


def _job(context: Context, slot: str, task: _Task, overrides: Overrides) -> VisitJob:
    recordings = [
        Measured(
            each["stage"],
            each["file_id"],
            each["recording"],
            context.cache.measured(read.PREFIX + each["slot"], each["item"])
            if "item" in each
            else None,
            each["failure"][1].rstrip(".") if "failure" in each else None,
            overrides.get((each["file_id"], each["recording"]), {}),
        )
        for each in task.recordings
    ]
    keys = dict(zip(VISIT_KEY, task.key, strict=True))
    return VisitJob(
        slot, task.method.name, keys, task.person, recordings, context.settings.of(task.key[0])
    )
