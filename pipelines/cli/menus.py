"""The questions of `pft confirm`, as numbered choices. Each has "ignore" among them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from pipelines.common.errors import Doubt
from pipelines.common.wording import printable
from pipelines.confirm.answers import Answer
from pipelines.confirm.preview import Preview
from pipelines.ingest.layout.model import (
    ANY_NAME,
    FILE_NAME,
    ROW_NUMBER,
    ROW_ORDER,
    SHEET_NAME,
    SUMMARY_SHAPES,
)
from pipelines.ingest.vocabulary.labels import parse_meaning
from pipelines.ingest.vocabulary.meanings import (
    NAMES,
    NEVER_ASSUMED,
    SIGNAL_NAMES,
    Meaning,
    units_of,
)
from pipelines.ingest.vocabulary.words import SYNONYMS
from schemas.measures import MEASURES

Menu = dict[str, Any]
"""By what is shown: the answer, or a further menu."""

_MOST_CODES_ASKED = 30
_IGNORE: Menu = {"ignore": "ignore"}
_PERSON: Menu = {x: x for x in ("sex", "age", "height", "weight", "ethnicity")} | {
    "date of birth": "birth_date"
}
_OF_THE_LIST: Menu = {
    **_IGNORE,
    **{x: x for x in ("centre", "subject", "visit")},
    "date of the visit": "visit_date",
    **_PERSON,
    "a covariate, to be published": "covariate",
}
_MEANINGS: Menu = {
    **_IGNORE,
    "subject": "subject",
    "visit": "visit",
    "stage (before or after)": "stage",
    "date of the test": "visit_date",
    "time in the study": "elapsed",
    "number of the trial": "trial",
    "FEV1": "FEV1",
    "FVC": "FVC",
    "another measure…": _IGNORE | {x.label: x.label for x in MEASURES.values()},
    "sex, age, height…": _IGNORE | _PERSON,
    "verdict, grade, comment…": {
        **_IGNORE,
        "yes if the trial counts": "accepted",
        "yes if it does not": "rejected",
        "grade of FEV1": "grade of FEV1",
        "grade of FVC": "grade of FVC",
        "grade of the whole test": "grade",
        "comment": "comment",
    },
    "agent, dose, minutes…": _IGNORE
    | {x: x for x in ("agent", "concentration", "dose", "cumulative dose", "minutes")},
    "samples of a curve…": _IGNORE | {NAMES[x]: NAMES[x] for x in NAMES if x in SIGNAL_NAMES},
    "something else…": {
        **_IGNORE,
        "centre": "centre",
        "the name of each row's measure": "parameter",
        "the value of each row's measure": "value",
        "unit": "unit",
        "a covariate, to be published": "covariate",
    },
}
_AMOUNTS = ("dose_ug", "cumulative_dose_ug", "concentration_mg_ml", "hb_g_l")
_NEED_A_UNIT = (*NEVER_ASSUMED, *SIGNAL_NAMES, "elapsed_days", *_AMOUNTS)
_STAGES: Menu = {"before the bronchodilator (pre)": "pre", "after it (post)": "post"}
_NO_STAGE: Menu = {"the label does not say (ignore this question)": ""}
_SEVERAL_ROWS: Menu = {
    "trials of one test": "trials",
    "corrections: the last row of the last file holds": "latest",
    "visits, in the order of the rows": ROW_ORDER,
    "visits, named by their files": FILE_NAME,
    "visits, named by their sheets": SHEET_NAME,
    "ignore such rows, with an error": "error",
}
_NAMES_AS_VISITS: Menu = {"the file's name": FILE_NAME, "the sheet's name": SHEET_NAME}


class StoppedError(Exception):
    """The input has ended."""


class BackError(Exception):
    """The last answer is to be taken back."""


def _typed(prompt: str) -> str:
    try:
        said = input(f"{prompt}: ").strip()
    except EOFError:
        raise StoppedError from None
    if said.casefold() in ("b", "back"):
        raise BackError
    return said


def choose(question: str, menu: Menu, typed: str | None = None) -> str:
    """`typed` says what may be typed in place of a number."""
    choices, width = list(menu), max(map(len, menu)) + 6
    across = max(1, 96 // width) if len(choices) > 7 else 1
    cells = [f"{number:>3} {printable(x)}".ljust(width) for number, x in enumerate(choices, 1)]
    rows = -(-len(cells) // across)
    print(printable(question), *("".join(cells[at::rows]).rstrip() for at in range(rows)), sep="\n")
    while True:
        said = _typed(f"Number{f', or {typed}' * bool(typed)}")
        if said.isdecimal() and 1 <= int(said) <= len(choices):
            chosen = menu[choices[int(said) - 1]]
            return chosen if isinstance(chosen, str) else choose("Which?", chosen)
        if said in menu.values() or (said and typed and not said.isdecimal()):
            return said
        print(f"Please type a number from 1 to {len(choices)}, or b to go back.")


def meaning_of(label: str, seen: Preview) -> str:
    menu = _OF_THE_LIST if seen.layout.shape == "subject list" else _MEANINGS
    cells = " | ".join(seen.samples.get(label, ()))
    print()
    text = choose(f"What is '{label}'?   {cells}", menu, "a meaning such as FEV1 post [mL]")
    if text not in (*NAMES.values(), "value") or not (meaning := parse_meaning(text)):
        return text
    if meaning.quantity in (*MEASURES, "value"):
        meaning = _with_occasion(meaning, seen)
    return _with_unit(meaning) if meaning.quantity in _NEED_A_UNIT else str(meaning)


def _with_occasion(meaning: Meaning, seen: Preview) -> Meaning:
    """A table with several columns of one measure names a stage or a visit in each label."""
    in_columns = set(seen.layout.columns.values())
    menu: Menu = {} if "stage" in in_columns else dict(_STAGES)
    menu |= {} if "visit" in in_columns else {"at one visit, which I will name…": "visit"}
    if not menu:
        return meaning
    said = choose(
        "When was it measured?", {"the label does not say (ignore this question)": ""} | menu
    )
    if said != "visit":
        return replace(meaning, stage=said or None)
    visit = _typed("Name of the visit") or None
    stage = "" if "stage" in in_columns else choose("Of which stage?", _NO_STAGE | _STAGES)
    return replace(meaning, visit=visit, stage=stage or None)


def answers_to(doubt: Doubt, seen: Preview) -> Iterator[Answer]:
    layout = seen.layout
    match doubt.topic:
        case "header_rows":
            rows: Menu = {"two": "2", "three": "3", "one: ignore that line": "1"}
            yield Answer("header rows", choose("How many rows has the header?", rows))
        case "meaning":
            yield Answer(doubt.about, meaning_of(doubt.about, seen))
        case "rivals":
            own = parse_meaning(layout.meanings[doubt.about])
            for label in _labels_of(own.quantity if own else "", seen):
                yield Answer(label, meaning_of(label, seen))
        case "unit":
            for label in _labels_of(doubt.about, seen):
                meaning = parse_meaning(layout.meanings[label])
                assert meaning
                yield Answer(
                    label,
                    _with_unit(
                        meaning, f" is '{label}'?   {' | '.join(seen.samples.get(label, ()))}"
                    ),
                )
        case "codes":
            yield from _codes(doubt.about, seen.unknown.get(doubt.about, []), seen)
        case "date_order":
            order = choose(
                "How are dates written?",
                {"day first": "dmy", "month first": "mdy", "ignore the dates": "ignore"},
            )
            dates = [*_labels_of("visit_date", seen), *_labels_of("birth_date", seen)]
            yield from (
                [Answer("date order", order)]
                if order != "ignore"
                else (Answer(x, order) for x in dates)
            )
        case "missing":
            codes = "; ".join(layout.missing or ())
            menu: Menu = {
                f"yes, {codes} means missing": codes,
                "ignore this: they are real values": "ignore",
            }
            yield Answer("missing", choose("Is that right?", menu))
        case "several_rows":
            yield from _several_rows(seen, doubt.labels)
        case "name":
            yield from _stage(seen)
        case "stages":
            yield from (
                Answer(f"stage name:{x}", x)
                for x in doubt.labels
                if choose(
                    f"What is the stage {x}?",
                    {"a stage of its own": "own", "ignore this": "ignore"},
                )
                == "own"
            )
        case "subject" | "centre":
            labels = doubt.labels or layout.unread or list(layout.columns)
            menu = _columns_menu(labels, seen) | (
                {"none: each row is a person": ROW_NUMBER} if doubt.topic == "subject" else {}
            )
            label = choose(
                f"Which column names the {doubt.topic}?", menu | {"ignore this question": "ignore"}
            )
            if label != "ignore":
                yield Answer(
                    *(("subject:", label) if label == ROW_NUMBER else (label, doubt.topic))
                )
        case "rate":
            rates: Menu = {f"{x} a second": str(x) for x in (50, 100, 200, 250, 500, 1000)}
            yield Answer(
                "sampling rate hz",
                choose("How many samples are there?", rates | _IGNORE, "a rate such as 128.0"),
            )


def table_menus(seen: Preview) -> dict[str, Callable[[], Iterable[Answer]]]:
    """What can be changed of any table, and the question for each."""

    def column(labels: Iterable[str]) -> Iterator[Answer]:
        label = choose(
            "Which column?", {x: f"'{x}" for x in labels} | {"ignore: change none": "ignore"}
        )
        if label != "ignore":
            yield Answer(label[1:], meaning_of(label[1:], seen))

    def visit() -> Iterator[Answer]:
        menu = (
            _columns_menu(_idle(seen), seen)
            | _NAMES_AS_VISITS
            | {"the order of each person's rows": ROW_ORDER}
        )
        source = choose(
            "What gives the visit?",
            menu | {"ignore: the folder, the date, or else 1": "ignore"},
            "its name",
        )
        yield Answer(source, "visit") if source in seen.layout.columns else Answer("visit:", source)

    def missing() -> Iterator[Answer]:
        typed = _typed("Cells that mean missing, such as -99; n.a. (or ignore, for none)")
        yield Answer("missing:", typed or "ignore")

    layout, menus = seen.layout, dict[str, Callable[[], Iterable[Answer]]]()
    if layout.unread:
        menus["say what an unread column is"] = partial(column, layout.unread)
    menus["change a column"] = partial(column, layout.columns | layout.parameters | layout.above)
    for key, ask in (("visit", visit), ("stage", lambda: _stage(seen))):
        if layout.shape != "subject list" and key not in layout.columns.values():
            menus[f"change the {key}"] = ask
    for kind in (x for x in layout.codes if x != "visit" and seen.cells.get(x)):
        menus[f"change the codes of {kind}"] = partial(_codes, kind, list(seen.cells[kind]), seen)
    if layout.shape in (*SUMMARY_SHAPES, "subject list"):
        menus["change the codes for a missing value"] = missing
    if layout.shape in SUMMARY_SHAPES:
        menus["change the rows of the header"] = lambda: answers_to(Doubt("header_rows"), seen)
        menus["change what several rows of one test are"] = lambda: _several_rows(seen, ())
    return menus


def _with_unit(meaning: Meaning, about: str = "?") -> str:
    units: Menu = {name: str(factor) for factor, name in units_of(meaning.quantity).items()}
    factor = choose(f"In which unit{about}", units | {"ignore this column": "ignore"})
    return factor if factor == "ignore" else str(replace(meaning, factor=float(factor)))


def _codes(kind: str, codes: list[str], seen: Preview) -> Iterator[Answer]:
    labels = _labels_of(kind, seen)
    words: Menu = {x.replace("_", " "): x for x in SYNONYMS["words"].get(kind, ())}
    words = _STAGES if kind == "stage" else words
    if not words:
        counts, fails = ("no", "yes") if kind == "rejected" else ("yes", "no")
        words = {"the trial counts": counts, "it does not count": fails}
    others: Menu = {"ignore the whole column": "column", "it is another kind of column…": "meaning"}
    lost = "ignore these rows" if kind == "stage" else "ignore this code"
    for code in codes[:_MOST_CODES_ASKED]:
        question = f"What does {repr(code) if code else 'a blank'} in '{labels[0]}' mean?"
        word = choose(
            question,
            words | {lost: "ignore"} | others,
            "a stage such as post 30 min" if kind == "stage" else None,
        )
        if word in others.values():
            yield from (
                Answer(x, "ignore" if word == "column" else meaning_of(x, seen)) for x in labels
            )
            return
        yield Answer(f"{labels[0]}:{code}", word)


def _several_rows(seen: Preview, labels: Iterable[str]) -> Iterator[Answer]:
    columns: Menu = {
        f"told apart by '{x}'   {' | '.join(seen.samples.get(x, ()))}": f"'{x}"
        for x in list(labels)[:9]
    }
    rule = choose("What are such rows?", columns | _SEVERAL_ROWS)
    if rule in columns.values():
        yield Answer(rule[1:], meaning_of(rule[1:], seen))
    else:
        yield Answer("visit:" if rule in (ROW_ORDER, FILE_NAME, SHEET_NAME) else "rows:", rule)


def _stage(seen: Preview) -> Iterator[Answer]:
    menu: Menu = {
        "ignore such words: a test is pre unless it plainly says post": "ignore",
        "a word such as 'post' or 'after' in a name is the stage": ANY_NAME,
        "all are before the bronchodilator": "pre",
        "all are after it": "post",
        "the name is the visit, and no stage…": _NAMES_AS_VISITS | _IGNORE,
    }
    stage = choose("Which stage are these tests of?", menu)
    yield Answer("visit:" if stage in _NAMES_AS_VISITS.values() else "stage:", stage)


def _labels_of(quantity: str, seen: Preview) -> list[str]:
    meanings = {label: parse_meaning(text) for label, text in seen.layout.meanings.items()}
    return [label for label, x in meanings.items() if x and x.quantity == quantity]


def _idle(seen: Preview) -> list[str]:
    return [
        label for label, x in seen.layout.columns.items() if x in ("unread", "ignore", "comment")
    ]


def _columns_menu(labels: Iterable[str], seen: Preview) -> Menu:
    return {f"'{x}'   {' | '.join(seen.samples.get(x, ()))}": x for x in labels}
