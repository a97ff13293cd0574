"""Names the stages of each visit. Those that differ in agent, dose or time are never one."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import astuple, replace
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa

from pipelines.ingest.link.catalogue import Catalogue, FiledRecording, FiledRow, Owner, VisitKey
from pipelines.ingest.vocabulary.words import WORDS, squash, stage_words
from pipelines.settings.input import Stage
from pipelines.settings.sections import Settings
from schemas.study import STAGES

_CHALLENGES = ("saline", "methacholine", "histamine", "mannitol", "exercise")


class _Said(NamedTuple):
    """All that a row or a recording says of its stage."""

    word: str
    agent: str | None = None
    concentration_mg_ml: float | None = None
    dose_ug: float | None = None
    minutes: float | None = None

    @property
    def is_bare(self) -> bool:
        return all(condition is None for condition in self[1:])

    @property
    def amount(self) -> float | None:
        return self.dose_ug if self.concentration_mg_ml is None else self.concentration_mg_ml

    @property
    def is_before(self) -> bool:
        if self.word:
            return self.word == "pre"
        return self.is_bare or (self.minutes is not None and self.minutes <= 0)

    @property
    def spelled_out(self) -> str:
        amounts = zip(self[2:], ("mg_ml", "ug", "min"), strict=True)
        parts = [self.agent, *(f"{x:.10g}{unit}" for x, unit in amounts if x is not None)]
        return "_".join(filter(None, ("pre" if self.is_before else None, *parts))) or self.word


def with_stages(catalogue: Catalogue, settings: Settings) -> tuple[Catalogue, pa.Table]:
    """The catalogue with a name for every stage, and the `stages` table."""
    declared = {
        x: _declared(settings.of(x).stages) for x in {e.owner.centre for e in catalogue.entries}
    }

    def said_by(entry: FiledRecording | FiledRow, word: str | None = None) -> _Said:
        own = declared[entry.owner.centre]
        return _said(word or entry.owner.stage, entry.content.identity[5:], own)

    # For each visit, in the order in which they come, the stages and the files that have them.
    found: dict[VisitKey, dict[_Said, set[str]]] = defaultdict(lambda: defaultdict(set))
    for row in catalogue.rows:
        for word in dict.fromkeys(value.stage for value in row.content.values):
            found[row.owner[:3]][said_by(row, word)].add(row.file_id)
    in_rows = {key: len(stages) for key, stages in found.items()}
    for recording in catalogue.recordings:
        found[recording.owner[:3]][said_by(recording)].add(recording.file_id)
    names = {key: _names(stages, declared[key[0]]) for key, stages in found.items()}

    def name(entry: FiledRecording | FiledRow, word: str | None = None) -> str:
        return names.get(entry.owner[:3], {}).get(said_by(entry, word), "pre")

    def renamed(row: FiledRow) -> FiledRow:
        content = row.content
        if any(x.stage and name(row, x.stage) != x.stage for x in content.values):
            values = [x._replace(stage=x.stage and name(row, x.stage)) for x in content.values]
            content = content._replace(values=values)
        return FiledRow(Owner(*row.owner[:3], name(row)), row.file_id, content)

    recordings = [
        x if (stage := name(x)) == x.owner.stage else x._replace(owner=Owner(*x.owner[:3], stage))
        for x in catalogue.recordings
    ]
    files = dict(catalogue.files)
    for each in recordings:
        if files[each.file_id].stage not in (None, each.owner.stage):
            files[each.file_id] = files[each.file_id]._replace(stage=each.owner.stage)
    table = [
        (*key, stage, position, *said[1:])
        for key, named in names.items()
        for position, (stage, said) in enumerate(
            _in_order(named, in_rows.get(key, 0), declared[key[0]]), 1
        )
    ]
    columns = list(zip(*table, strict=True)) or [()] * len(STAGES.columns)
    rows = [renamed(row) for row in catalogue.rows]
    named = replace(catalogue, files=files, recordings=recordings, rows=rows)
    return named, pa.table(list(map(list, columns)), schema=STAGES.arrow_schema())


def _declared(stages: Mapping[str, Stage]) -> tuple[_Said, ...]:
    agents = [
        x.agent and WORDS["agent"].get(squash(x.agent), x.agent.casefold()) for x in stages.values()
    ]
    return tuple(
        _Said(name, agent, *astuple(stage)[1:])
        for (name, stage), agent in zip(stages.items(), agents, strict=True)
    )


@lru_cache(maxsize=4096)
def _said(text: str, columns: tuple[Any, ...], declared: tuple[_Said, ...]) -> _Said:
    """Columns win over what a declaration or the stage's own words say."""
    words = stage_words(text)
    plain = _Said(
        words.stage or "", words.agent, words.concentration_mg_ml, words.dose_ug, words.minutes
    )
    if words.rest:
        plain = _Said(text)
    base = next((x for x in declared if x.word == text), plain)
    merged: Any = (
        own if own is not None else other for own, other in zip(columns, base[1:], strict=True)
    )
    said = _Said(base.word, *merged)
    if said.word not in ("", "post") or said.is_bare:
        return said._replace(word=said.word or "pre")
    return next((x for x in declared if x[1:] == said[1:]), said)


def _names(stages: Mapping[_Said, set[str]], declared: tuple[_Said, ...]) -> dict[_Said, str]:
    """A visit with one stage before and one after keeps `pre` and `post`, however described."""
    names = {x: x.word if x in declared or x.is_bare else x.spelled_out for x in stages}
    before = [said for said in stages if said.is_before]
    after = [said for said in stages if not said.is_before]
    if (
        len(stages) == 1
        and after
        and not (after[0].word or after[0].minutes or after[0].agent in WORDS["agent"])
    ):
        return {after[0]: "pre"}  # Only the person's treatment or its dose, on the one test.
    if _are_one(before, stages):
        names |= dict.fromkeys(before, "pre")
    elif timed := [x for x in before if x.minutes is not None and _Said("pre") not in stages]:
        names[max(timed, key=lambda said: said.minutes or 0)] = "pre"
    provoked = any(not said.word and said.agent in _CHALLENGES for said in after)
    if _are_one(after, stages) and not provoked and all(x.word in ("", "post") for x in after):
        names |= dict.fromkeys(after, "post")
    return names


def _are_one(stages: list[_Said], files: Mapping[_Said, set[str]]) -> bool:
    """A table may describe the stage whose recordings are just called `post`."""
    if len({said[1:] for said in stages}) == 2 and len(stages) == 2:
        return any(said.is_bare for said in stages) and not files[stages[0]] & files[stages[1]]
    return len({said[1:] for said in stages}) <= 1


def _in_order(
    names: dict[_Said, str], in_rows: int, declared: tuple[_Said, ...]
) -> list[tuple[str, _Said]]:
    """By time, else as declared, else as the rows came. File names say nothing of the order."""
    described: dict[str, _Said] = {}
    for said, name in names.items():
        if name not in described or described[name].is_bare:
            described[name] = said
    later = [said for name, said in described.items() if name != "pre" and not said.is_before]
    by_time = all(said.minutes is not None for said in later)
    as_declared = all(said in declared for said in later)

    def place(item: tuple[str, _Said]) -> tuple[float, ...]:
        name, said = item
        if name == "pre" or said.is_before:
            return 0, name == "pre", said.minutes or 0
        if as_declared and not by_time:
            return 1, declared.index(said)
        in_challenge = said.agent in _CHALLENGES or (said.agent is None and said.amount is not None)
        usual = (not in_challenge, said.agent != "saline", said.amount or 0)
        return 1, (said.minutes or 0) * by_time, *(() if in_rows >= len(described) - 1 else usual)

    return sorted(described.items(), key=place)
