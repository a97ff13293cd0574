"""Proposes which stages with an agent, dose or time are simply a centre's `pre` and `post`.

A stage has one name throughout its centre. A visit that lacks a stage renames none of the others.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pipelines.ingest.vocabulary.words import WORDS

CHALLENGES = ("saline", "methacholine", "histamine", "mannitol", "exercise")


class Said(NamedTuple):
    """All that a row or a recording says of its stage."""

    word: str
    agent: str | None = None
    concentration_mg_ml: float | None = None
    dose_ug: float | None = None
    minutes: float | None = None
    cumulative_dose_ug: float | None = None
    is_declared: bool = False
    repeat: int = 1
    """2 for the second of a challenge's steps with the same dose."""

    @property
    def conditions(self) -> tuple[str | float | None, ...]:
        amounts = self.concentration_mg_ml, self.dose_ug
        return self.agent, *amounts, self.minutes, self.cumulative_dose_ug

    @property
    def is_bare(self) -> bool:
        return all(condition is None for condition in self.conditions)

    @property
    def amount(self) -> float | None:
        return self._dose if self.concentration_mg_ml is None else self.concentration_mg_ml

    @property
    def _dose(self) -> float | None:
        return self.cumulative_dose_ug or self.dose_ug

    @property
    def is_before(self) -> bool:
        if self.word:
            return self.word == "pre"
        return self.is_bare or (self.minutes is not None and self.minutes <= 0)

    @property
    def spelled_out(self) -> str:
        if self.is_declared or self.is_bare:
            return self.word
        amounts = {"mg_ml": self.concentration_mg_ml, "ug": self._dose, "min": self.minutes}
        parts = [self.agent, *(f"{x:.10g}{unit}" for unit, x in amounts.items() if x is not None)]
        parts += [str(self.repeat)] * (self.repeat > 1)
        return "_".join(filter(None, ("pre" if self.is_before else None, *parts)))

    @property
    def usual_name(self) -> str:
        """Where it is the only one before, or the only one after."""
        if self.is_before:
            return "pre"
        # A time alone says nothing of a bronchodilator.
        may_be_post = self.word == "post" or (not self.word and (self.agent or self.amount))
        is_provoked = not self.word and self.agent in CHALLENGES
        return "post" if may_be_post and not is_provoked else self.spelled_out


Visit = Mapping[Said, set[int]]
"""Its stages in the order in which they come, each with the files that have it."""


def stage_names(visits: Iterable[tuple[Visit, int]]) -> dict[str, str]:
    """By its spelled-out name, each stage that has not its usual one. Each visit has its count."""
    votes: dict[Said, Counter[str]] = defaultdict(Counter)
    for visit, count in visits:
        for said, name in _names_in(visit).items():
            votes[said][name] += count
    names = {}
    for said, own in votes.items():
        ((name, count),) = own.most_common(1)
        name = name if 2 * count > own.total() else said.spelled_out
        if name != said.usual_name and not (said.is_bare or said.is_declared):
            names[said.spelled_out] = name
    return names


def _names_in(visit: Visit) -> dict[Said, str]:
    """A visit with one stage before and one after has `pre` and `post`, however described."""
    names = {said: said.spelled_out for said in visit}
    before, after = [x for x in visit if x.is_before], [x for x in visit if not x.is_before]
    is_lone = len(visit) == len(after) == 1 and not (after[0].word or after[0].minutes)
    if is_lone and after[0].agent not in WORDS["agent"]:
        return {after[0]: "pre"}  # Only the person's treatment or its dose, on the one test.
    for side in (before, after):
        names |= {said: said.usual_name for said in side} if _are_one(side, visit) else {}
    timed = [said for said in before if said.minutes is not None and Said("pre") not in visit]
    return names | ({max(timed, key=lambda said: said.minutes or 0): "pre"} if timed else {})


def _are_one(stages: list[Said], visit: Visit) -> bool:
    """A table may describe the stage whose recordings are just called `post`."""
    kinds = len({said.conditions for said in stages})
    if kinds == len(stages) == 2:
        return any(said.is_bare for said in stages) and not visit[stages[0]] & visit[stages[1]]
    return kinds <= 1
