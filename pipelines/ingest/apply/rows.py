"""Settles whose each trial is, and leaves out what cannot be read. A fault costs its own row."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.apply.cells import NO_STAGE, SKIP, CellReader, Unreadable, is_unreadable
from pipelines.ingest.apply.trials import SOURCE, Verdict, has_values, taken
from pipelines.ingest.columns import Column, Columns, Mask, groups, rank_within
from pipelines.ingest.formats.dates import age_at
from pipelines.ingest.layout.model import ROW_NUMBER, ROW_ORDER
from pipelines.ingest.records import CONFIRM, NUMBER, REASON, VERDICT, summed_up
from pipelines.ingest.vocabulary.labels import is_derived
from pipelines.ingest.vocabulary.meanings import CONDITION_NAMES, COVARIATE, KEYS, PERSON
from pipelines.ingest.vocabulary.words import QUALIFIERS, TOTALS, words_in
from schemas.measures import MEASURES

_WORD = re.compile(r"(?![ivx]+$)\D{2,}", re.IGNORECASE)
_SINGLE_VALUES = (*MEASURES, *PERSON, "visit_date", "home_centre")
_NO_STAGE = Unreadable(
    "the stage is empty or missing",
    f"{CONFIRM}, or set input.codes.stage.",
    Doubt("codes", "stage"),
)
_WORD_AS_TRIAL = Unreadable(
    "the trial is a word where the others have numbers",
    "If it is a trial, give it a number in input.codes.recording.",
)
_AGES_DIFFER = Unreadable("age does not agree with the birth date and the visit date")


def key_ids(table: Columns, *further: str) -> Any:
    """The same for rows of one subject, visit and stage. Without a visit, each day is one."""
    columns = [table[name] for name in (*KEYS, "site", *further) if name in table]
    if "visit_date" in table:
        named = table["visit"].filled() if "visit" in table else np.zeros(len(table["line"]), bool)
        columns.append(table["visit_date"].put(named, None))
    return groups([Column.constant(None, len(table["line"])), *columns])


class Rows:
    """The trials of a table, with a finding for each row or value that was left out."""

    def __init__(self, table: Columns, reader: CellReader, are_results: bool = False) -> None:
        """`are_results` says that every row gives something, as a curve or a listed person does."""
        self.table, self.reader, self.are_results = table, reader, are_results
        self.findings: list[Finding] = []

    def settle(self, above: Mapping[str, Any], keep_birth_date: bool = False) -> "Rows":
        layout = self.reader.vocabulary.layout
        if layout.subject == ROW_NUMBER and "subject" not in self.table:
            self.table["subject"] = self.table[SOURCE].map(lambda at: str(at + 1))
        self._drop_totals()
        for key in (x for x in (*KEYS, "trial") if x in self.table):
            self._drop(self.table[key].where(lambda x: x == SKIP), None)
            self._drop(self.table[key].where(is_unreadable), self.table[key])
        self._drop_without_keys()
        length = len(self.table["line"])
        for name, value in above.items():
            if name not in self.table:
                self.table[name] = Column.constant(value, length)
            elif name in PERSON:
                self.table[name] = self.table[name].put(~self.table[name].filled(), value)
        self._drop_summaries()
        if layout.visit == ROW_ORDER and "visit" not in self.table:
            self._number_visits()
        self._clear_unreadable()
        if "birth_date" in self.table and not keep_birth_date:
            self._replace_birth_date()
        for name in [name for name in self.table if name.startswith(COVARIATE)]:
            self.table[NUMBER + name] = self.table[name].map(self.reader.as_number)
        self.table = {name: column.used() for name, column in self.table.items()}
        return self

    def _given(self, name: str) -> Mask:
        has = name in self.table
        return self.table[name].filled() if has else np.zeros(len(self.table["line"]), bool)

    def _drop(self, rows: Mask, why: Column | Unreadable | None) -> None:
        if not rows.any():
            return
        if why is not None:
            whys = why if isinstance(why, Column) else Column.constant(why, len(rows))
            lost = rows & (self.are_results or has_values(self.table))
            self.findings += self._complaints(lost, whys, "bad_row", "row")
        self.table = taken(self.table, ~rows)

    def _drop_totals(self) -> None:
        for key in (x for x in ("subject", "centre", "site") if x in self.table):
            rows = self.table[key].where(lambda x: str(x).casefold().rstrip(":") in TOTALS)
            message = "this row sums up the others, so it was skipped."
            lines = set(self.table["line"][rows].tolist())
            self.findings += (Finding("total_row", message, line=line) for line in sorted(lines))
            self._drop(rows, None)

    def _drop_without_keys(self) -> None:
        for key in (x for x in ("subject", "centre") if x in self.table):
            self._drop(~self._given(key), Unreadable(f"{key} is empty"))
        if "visit" in self.table and not self._given("visit").all():
            people, named = self._ids("centre", "subject"), self._given("visit")
            self._drop(~named & np.isin(people, people[named]), Unreadable("visit is empty"))
        if "stage" not in self.table:
            return
        stage, visits = self.table["stage"], self._ids("centre", "subject", "visit")
        is_described = np.any([self._given(name) for name in CONDITION_NAMES], axis=0)
        unknown = stage.where(lambda x: x == NO_STAGE)
        # Below `post`, a blank may as well be part of a merged cell.
        is_later = stage.where(lambda x: x not in (None, NO_STAGE, "pre"))
        first_later = np.full(len(visits) + 1, len(visits))
        np.minimum.at(first_later, visits[is_later], np.flatnonzero(is_later))
        follows = ~stage.filled() & (first_later[visits] < np.arange(len(visits)))
        follows &= "stage" in self.reader.vocabulary.layout.meanings.values()
        self.table["stage"] = stage.put(unknown, None)
        self._drop((unknown | follows) & ~is_described, _NO_STAGE)

    def _drop_summaries(self) -> None:
        """Skips summary rows such as `Mean` or `SD` among numbered trials."""
        if "trial" not in self.table:
            return
        is_word = self.table["trial"].where(lambda x: x and _WORD.fullmatch(x))
        if is_word.any():
            keys, trial = key_ids(self.table), self.table["trial"]
            beside_numbers = np.isin(keys, keys[trial.filled() & ~is_word])
            is_prediction = trial.where(lambda x: x and is_derived(x))
            summing = TOTALS | QUALIFIERS["neutral"]
            is_known = is_prediction | trial.where(lambda x: summing & set(words_in(x or "")))
            why = Column.constant(_WORD_AS_TRIAL, len(keys)).put(is_known, None)
            self._drop(is_word & (beside_numbers | is_prediction), why)

    def _number_visits(self) -> None:
        """A person's second row of a stage is of their visit 2."""
        ranks = rank_within(self._ids(*KEYS, "trial"))
        self.table["visit"] = Column([str(n + 1) for n in range(ranks.max(initial=0) + 1)], ranks)

    def _clear_unreadable(self) -> None:
        for name, column in list(self.table.items()):
            is_verdict = name.startswith(VERDICT)
            if is_verdict or name in _SINGLE_VALUES or COVARIATE in name:
                rows = column.where(is_unreadable)
                lost = "trial" if is_verdict else "value"
                self.findings += self._complaints(rows, column, "bad_value", lost, name)
                self.table[name] = column.put(rows, None)
            if is_verdict:
                own = column.map(lambda x: Verdict("unknown", x.why) if is_unreadable(x) else x)
                self.table[name] = own.map(lambda x: x and x.code)
                self.table[REASON + name.removeprefix(VERDICT)] = own.map(lambda x: x and x.reason)

    def _replace_birth_date(self) -> None:
        """It gives the age where it can, and goes no further."""
        none = Column.constant(None, len(self.table["line"]))
        born, others = self.table.pop("birth_date"), ("visit_date", "age")
        known = Column.zipped([born, *(self.table.get(x, none) for x in others)])
        ages = known.map(lambda x: age_at(*x))
        differ = ages.where(lambda age: age != age)
        whys = none.put(differ, _AGES_DIFFER)
        self.findings += self._complaints(differ, whys, "bad_value", "value", "age")
        self.table["age"] = ages.put(differ, None)

    def _ids(self, *names: str) -> Any:
        none = Column.constant(None, len(self.table["line"]))
        return groups([self.table.get(name, none) for name in names])

    def _complaints(
        self, rows: Mask, whys: Column, code: str, lost: str, name: str = ""
    ) -> Iterator[Finding]:
        if not rows.any():
            return
        cells, lines = whys.put(~rows, None).used(), self.table["line"].numbers()
        whys = cells.map(lambda x: x and x._replace(digest="")).compact()
        keys = [x for x in ("centre", "subject", "visit") if x in self.table and lost != "row"]
        for level, why in enumerate(whys.levels):
            if why is None:
                continue
            own = np.flatnonzero(whys.codes == level)
            own = own[np.unique(lines[own], return_index=True)[1]]
            message = f"{why.why}. The {lost} was left out."
            first = Finding(
                why.code or code, message, advice=why.advice, doubt=why.doubt, about=(name,)
            )
            places = (
                {
                    "line": int(lines[at]),
                    "about": (name, cells.at(at).digest, *self._said(int(at), keys)),
                }
                | {key: self.table[key].at(at) for key in keys}
                for at in own
            )
            yield from summed_up(first, places, len(own))

    def _said(self, at: int, keys: Sequence[str]) -> list[Any]:
        """What tells a row from others, beside the keys that its finding has."""
        names = ["stage", "trial"] if keys else sorted(self.table.keys() & MEASURES.keys())
        cells = (self.table[name].at(at) for name in names if name in self.table)
        return [cell for cell in cells if isinstance(cell, str | float)]
