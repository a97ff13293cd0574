"""`pft confirm`: shows each kind of table, asks what is open, and saves the layout."""

import getpass
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pipelines.cli.checking import finding_lines
from pipelines.cli.menus import BackError, Menu, StoppedError, answers_to, choose, table_menus
from pipelines.common.errors import Doubt, UsageError
from pipelines.common.ordering import in_time
from pipelines.common.wording import counted, printable, suggestion
from pipelines.confirm.answers import Answer
from pipelines.confirm.drafts import Desk, Draft, is_news
from pipelines.confirm.preview import Preview
from pipelines.ingest.detect.measures import resembled_measure
from pipelines.ingest.formats.dates import day_text
from pipelines.ingest.layout.model import SUMMARY_SHAPES, Layout
from pipelines.ingest.vocabulary.labels import parse_meaning
from pipelines.ingest.vocabulary.meanings import COVARIATE
from schemas.measures import MEASURES
from schemas.study import SUBJECTS

_MOST_ASKED_IN_TURN, _KEYS = 20, ("subject", "centre", "header_rows")
_GIVES_NOTHING = (
    "It gives no test results, so it cannot be saved. A list of people belongs beside study.toml, "
    "as subjects.csv. Any other table without results can be listed in input.ignore."
)
_NOTHING_WAITS = (
    "Nothing waits to be confirmed. To change a saved layout, edit its file in layouts/, or give "
    "an answer such as --set 'Level=ignore'."
)
_RECORDINGS = {"blow": "forced blow", "washout": "washout", "loops": "body-box recording"}


def confirm_study(
    study: Path, centre: str | None, sets: Sequence[str], yes: bool, by: str | None
) -> int:
    answers = [Answer.parse(text) for text in sets]
    desk, left, saved = Desk(study, centre), list[Draft](), 0
    waiting = _waiting(desk, answers, asks=not yes)
    _say(*["Answer with a number. Type b to go back a question."] * bool(waiting and not yes))
    try:
        for draft, was_open in waiting:
            talk = _Talk(desk, draft, asks=not yes)
            # A layout that was just saved may fit these tables too.
            if saved and was_open and talk.is_settled():
                continue
            layouts = talk.layouts()
            if layouts and desk.would_take_in(layouts, left, draft.centre):
                layouts = None
                _say("Not saved: it would also read the tables above, whose questions are open.")
            if layouts:
                desk.save(draft, layouts, by or getpass.getuser())
                saved += 1
                _say(*(f"Saved {name}" for name in layouts))
            else:
                left.append(draft)
    except StoppedError:
        _say("", "Stopped, as there are no more answers. What was saved is kept.")
        return 1
    _say("" if waiting else _NOTHING_WAITS)
    unread = [f"Not read: {path}: {why.text}" for path, why in desk.without_a_table()]
    _say(*unread[:5], *[f"For {len(unread) - 5:,} more, run pft check."] * (len(unread) > 5))
    if left:
        advice = "Run pft confirm without --yes, or answer with --set." if yes else ""
        _say(f"{counted(len(left), 'layout')} not confirmed. {advice}".rstrip())
    elif saved:
        _say(f"{counted(saved, 'layout')} confirmed. Next: pft run {study}")
    return int(bool(left))


def _waiting(desk: Desk, answers: Sequence[Answer], asks: bool) -> list[tuple[Draft, bool]]:
    """With the answers given, and whether each was open without them.

    An answer that fits no open table may change a settled one.
    """
    talks = [_Talk(desk, draft, asks) for draft in desk.drafts()]
    unsettled = [talk for talk in talks if not talk.is_settled()]
    changed: list[_Talk] = []
    for answer in answers:
        meaning = parse_meaning(answer.meaning)
        unit_of = meaning.quantity if meaning and meaning.factor else None
        fitting = [talk for talk in talks if unit_of not in talk.draft.sound_units]
        takers = [talk for talk in fitting if talk in unsettled and talk.take(answer)]
        takers = takers or [talk for talk in fitting if talk not in unsettled and talk.take(answer)]
        if not takers:
            labels = (label for talk in talks for label in talk.seen.layout.meanings)
            hint = suggestion(answer.label, labels)
            raise UsageError(f"No table has a column '{answer.label}'.{hint}")
        changed += takers
    return [(x.draft, x in unsettled) for x in talks if x in unsettled or x in changed]


class _Talk:
    """The conversation about one draft."""

    def __init__(self, desk: Desk, draft: Draft, asks: bool) -> None:
        self.desk, self.draft, self.asks = desk, draft, asks
        self._seen: Preview | None = None

    @property
    def seen(self) -> Preview:
        self._seen = self._seen or self.desk.proposed(self.draft)
        if self._seen is None:
            raise UsageError("With that answer the table has no header. Nothing was saved.")
        return self._seen

    def is_settled(self) -> bool:
        now = self.desk.as_it_stands(self.draft)
        if now is None or (self.draft.centre is None and now.people.empty and not now.findings):
            return True
        is_known = {x.status for x in now.readings.values()} <= {"built_in", "confirmed"}
        doubts = [x for x in now.doubts if self.asks or not now.is_slip(x)]
        return is_known and not doubts and not any(map(is_news, now.findings))

    def take(self, answer: Answer) -> bool:
        if is_taken := self.desk.answer(self.draft, answer, self.seen):
            self._seen = None
        return is_taken

    def layouts(self) -> dict[str, Layout] | None:
        """None if it is not to be saved."""
        if self.asks and self.desk.recall(self.draft, self.seen):
            self._seen = None
        _say("", *self._heading(), *_columns(self.seen))
        first, is_shown, before = self.seen, not self.draft.answered, []
        while True:
            before.append((self.draft.stated, set(self.draft.answered)))
            try:
                layouts, seen = dict[str, Layout](), self.seen
                label = self._next_unread(first) if self.asks else None
                if not (label or self._open(seen)):
                    layouts, seen = self.desk.as_confirmed(self.draft, seen)
                if label:
                    self._ask(Doubt("meaning", label), seen)
                elif (doubts := self._open(seen)) and self.asks:
                    _say(*_result(seen) if is_shown else ())
                    self._ask(doubts[0], seen)
                elif (step := self._conclude(seen, is_shown)) != "change":
                    return layouts if step == "save" else None
            except BackError:
                self.draft.stated, self.draft.answered = before[-2:][0]
                self._seen, before = None, before[:-2]
            is_shown = False

    def _open(self, seen: Preview) -> list[Doubt]:
        doubts = (x for x in seen.doubts if x not in self.draft.answered)
        return [x for x in doubts if self.asks or not seen.is_slip(x)]

    def _ask(self, doubt: Doubt, seen: Preview) -> None:
        self.draft.answered.add(doubt)
        if first := next((found for found in seen.findings if found.doubt == doubt), None):
            _say("", first.message)
        self._take_all(lambda: answers_to(doubt, seen))

    def _next_unread(self, first: Preview) -> str | None:
        """Each in turn if the table was not understood. Else those that look like measures."""
        seen = self.seen
        if any(x.topic == "header_rows" for x in self._open(seen)):
            return None
        is_blank = not first.gives_anything and all(x.topic in _KEYS for x in first.doubts)
        unknown = seen.layout.unread
        if seen.layout.shape == "subject list":
            # Its unknown columns pass for covariates, although they may be sex, age and height.
            meanings = first.layout.columns.values()
            is_blank = not self.draft.base and {"sex", "age", "birth_date"}.isdisjoint(meanings)
            unknown = [x for x, y in seen.layout.columns.items() if y.startswith(COVARIATE)]
        asks_all = is_blank and len(unknown) <= _MOST_ASKED_IN_TURN
        may_lose = not seen.gives_anything or any(x.code == "unread_measure" for x in seen.findings)
        asked = {y for x in (*self.draft.answered, *self._open(seen)) for y in (x.about, *x.labels)}
        unread = (x for x in unknown if x not in asked)
        return next((x for x in unread if asks_all or (may_lose and resembled_measure(x))), None)

    def _conclude(self, seen: Preview, is_shown: bool) -> str:
        """Shows the result, and gives the next step: to save, to change or to ignore."""
        _say(*(() if is_shown else ("", *_columns(self.seen))), *_result(seen), *_findings(seen))
        if unread := self.seen.layout.unread:
            _say(f"  Not read, and ignored once this is saved: {_some(map(repr, unread))}")
        can_save = seen.gives_anything and not self._open(seen)
        if not can_save:
            _say("", "Not saved: a question is open." if self._open(seen) else _GIVES_NOTHING)
        if not self.asks:
            return "save" if can_save else "ignore"
        menus = table_menus(self.seen)
        steps: Menu = {"yes, save it": "save"} if can_save else {}
        steps |= {what: what for what in menus} | {"ignore this table for now": "ignore"}
        step = choose("Is this right?" if can_save else "What now?", steps)
        if step not in menus:
            return step
        self._take_all(menus[step])
        return "change"

    def _take_all(self, ask: Callable[[], Iterable[Answer]]) -> None:
        while True:
            try:
                for answer in ask():
                    self.take(answer)
            except UsageError as error:
                _say(str(error))
            else:
                return

    def _heading(self) -> Iterator[str]:
        paths = self.seen.paths
        what = (
            f"{self.draft.centre}: {counted(len(paths), 'table')}"
            if self.draft.centre
            else "The subject list"
        )
        yield f"━━ {what}" + f" of {self.draft.base}" * bool(self.draft.base)
        if paths:
            yield f"   {', '.join(paths[:3])}{', …' * (len(paths) > 3)}"


def _columns(seen: Preview) -> Iterator[str]:
    meanings = seen.layout.columns | seen.layout.parameters | seen.layout.above
    words = {"unread": "(not read)", "site": "(checked against the folder)"}
    rows = [("", "column", "is read as", "cells")]
    rows += (
        (str(number), label, words.get(meaning, meaning), " | ".join(seen.samples.get(label, ())))
        for number, (label, meaning) in enumerate(meanings.items(), 1)
    )
    widths = [min(40, max(len(row[at]) for row in rows)) for at in range(3)]
    for number, label, meaning, cells in rows:
        left = f" {number:>{widths[0]}}  {label:<{widths[1]}}"
        yield f"{left}  {meaning:<{widths[2]}}  {cells}".rstrip()


def _result(seen: Preview) -> Iterator[str]:
    people, tests, layout = seen.people, seen.tests, seen.layout
    count = len(people.drop_duplicates(["centre", "subject"]))
    who = f"{count:,} {'person' if count == 1 else 'people'}"
    apart = " Tests that another file holds too may be counted there." * seen.has_other_files
    yield from ("", f"This gives {who} and {counted(len(people), 'visit')}.{apart}")
    if not count:
        return
    yield f"  subjects  {_some(people.subject.unique())}"
    visits = sorted(people.visit.unique(), key=in_time)
    yield f"  visits    {_some(visits)}{_default('visit', seen, '1')}"
    if len(tests):
        yield f"  stages    {_some(tests.stage.unique())}{_default('stage', seen, 'pre')}"
    stages = tests.stage
    if stages.nunique() > 3:
        stages = stages.where(stages == "pre", "at the other stages")
    for (name, stage), own in tests.groupby([tests.measure, stages], sort=False):
        if name in _RECORDINGS:
            yield f"  {counted(len(own), _RECORDINGS[name])}, {stage}"
        else:
            yield f"  {MEASURES[name].label} {stage}: {_range(own.value, MEASURES[name].unit)}"
    if people.sex.notna().any():
        sexes = people.drop_duplicates(["centre", "subject", "sex"]).sex.value_counts()
        yield f"  sex: {', '.join(f'{n:,} {sex}' for sex, n in sexes.items())}"
    for name, unit in (("age", "years"), ("height_cm", "cm")):
        yield from [f"  {name.removesuffix('_cm')}: {_range(people[name].dropna(), unit)}"] * bool(
            people[name].notna().any()
        )
    if layout.shape == "subject list" and (
        covariates := people.columns.difference(SUBJECTS.names).tolist()
    ):
        yield f"  covariates, which are published: {', '.join(covariates)}"
    if layout.shape in SUMMARY_SHAPES and layout.several_rows:
        said = {
            "trials": "are trials",
            "latest": "give way to the latest",
            "error": "are an error, unless they are numbered trials",
        }
        yield f"  Several rows of one subject, visit and stage {said[layout.several_rows]}."
    yield from [f"  Left out: {counted(seen.left_out, 'value')}"] * bool(seen.left_out)


def _default(key: str, seen: Preview, value: str) -> str:
    is_named = getattr(seen.layout, key) or any(key in x for x in seen.layout.meanings.values())
    own = seen.people if key == "visit" else seen.tests
    is_default = all(x == value or day_text(x) for x in own[key].unique())
    return "  (by default, as nothing names one)" * (not is_named and is_default)


def _findings(seen: Preview) -> Iterator[str]:
    urgent = [found for found in seen.findings if found.severity != "info"]
    # Their advice is to run this very command.
    return (f"  {x}" for x in finding_lines([replace(x, advice="") for x in urgent], 1))


def _range(values: pd.Series, unit: str) -> str:
    span = f"{values.min():.4g} to {values.max():.4g} {unit}".replace(" fraction", "").rstrip()
    return f"{span} ({counted(len(values), 'value')})"


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:10]) + f", and {len(listed) - 10:,} more" * (len(listed) > 10)


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line))
