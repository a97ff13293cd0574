"""The people of an analysis: one row of `visits` for each, all at the same stage."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats
from pipelines.analysis.schedule import Schedule, stored_settings
from pipelines.common.errors import UsageError
from pipelines.common.naming import beside
from pipelines.common.ordering import natural
from pipelines.common.wording import suggestion
from pipelines.store.results import Results, fetch, fetch_arrow, identifier, literal

Mask = NDArray[np.bool_]
# Every query returns the row's number, so that columns from separate queries line up.
_NUMBERED = "(select *, row_number() over () - 1 as _pft_row from visits) as visits"
_NUMERIC = re.compile(r"DOUBLE|FLOAT|DECIMAL.*|U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BOOLEAN")
_MOST_GROUPS = 500
_PAIR = ("pre", "post")
_VISIT = "(centre, subject, visit)"


@dataclass(frozen=True)
class Groups:
    names: list[str]
    codes: NDArray[np.intp]
    """Each person's position in `names`; -1 if the value is missing."""

    def members(self) -> dict[str, Mask]:
        return {name: self.codes == code for code, name in enumerate(self.names)}

    def split(self, values: Floats) -> dict[str, Floats]:
        """The values of each group, without the missing ones."""
        known = ~np.isnan(values)
        return {name: values[members & known] for name, members in self.members().items()}


class Cohort:
    """`where` picks rows first. Of those, the stage is pre unless none is pre, and the visit is
    each person's first or last. With `paired`, only visits count whose pre and post both match."""

    def __init__(
        self,
        results: Results,
        where: str | None = None,
        visit: str = "first",
        *,
        paired: bool = False,
        group_order: Sequence[str] = (),
    ) -> None:
        if visit not in ("first", "last"):
            raise UsageError("The visit is first or last. Pick any other with where: visit = '2'.")
        self.results, self.where, self.visit, self.paired = results, where, visit, paired
        self.group_order = list(group_order)
        self._numbers: dict[str, Floats] = {}
        self._groups: dict[str | None, Groups] = {}
        self.types: dict[str, str] = {row[0]: row[1] for row in self._rows("describe visits")}
        self.matching = f"({self._condition(where)})::boolean" if where else "true"
        """`where` as SQL."""
        self._remarks: list[str] = []
        matching = self._of_pairs() if paired else self.matching
        found = self._rows(
            f"select stage, visit, count(*) from visits where {matching} group by all"
        )
        if not found:
            what = "visit with a pre and a post stage" if paired else "row of visits"
            how = "matches in both" if paired else "matches"
            raise UsageError(f"No {what} {how}: {where}" if where else f"There is no {what}.")
        self._stages = {stage for stage, _, _ in found}
        self.stage = _one_stage(self._stages)
        self._source = (
            f"(from {_NUMBERED} where {matching} and stage = {literal(self.stage)}) as visits"
        )
        self._chosen = self._choose({label for stage, label, _ in found if stage == self.stage})
        self.n = len(self._chosen)
        self._other_visits = sum(n for stage, _, n in found if stage == self.stage) - self.n

    @cached_property
    def note(self) -> str:
        """Who was counted, in words."""
        rows = "visit with both stages" if self.paired else f"visit with a {self.stage} stage"
        text = f"One row for each of {self.n:,} people: their {self.visit} {rows}"
        if self._other_visits and self.schedule.before_named_baseline():
            text += " (before the baseline only if they have no other)"
        text += f" where {self.where}." if self.where else "."
        if self._other_visits:
            text += f" Other visits left out: {self._other_visits:,}."
        return " ".join([text, *self._remarks, *self._without_stage()])

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.results)

    @cached_property
    def covariates(self) -> list[str]:
        """The study's own columns. They follow ours, which in `subjects` end with `listed`."""
        names = [row[0] for row in self._rows("describe subjects")]
        return [name for name in names[names.index("listed") + 1 :] if name in self.types]

    def ours(self, name: str) -> str | None:
        """What our column is called beside the covariates; None if this run is from before it."""
        return found if (found := beside(self.covariates, name)) in self.types else None

    def cautions(self) -> list[str]:
        """About the measures that have been read."""
        read, censored = " ".join(self._numbers).casefold(), "challenge_censored"
        if not re.search("pc20_mg_ml|pd20_ug|pd15_mg", read) or not (flag := self.ours(censored)):
            return []
        count = int(self.truth(f"{flag} is not null").sum())
        what = "PD15" if "pd15_mg" in read else "PC20 or PD20"
        return [
            f"In {count:,} of these rows {what} is censored, and counts as the limit that it "
            "lies beyond. That biases means and differences."
        ] * bool(count)

    def _without_stage(self) -> list[str]:
        if self.paired or len(self._stages) == 1:
            return []
        ((people,),) = self._rows(
            f"select count(distinct (centre, subject)) from visits where {self.matching}"
        )
        why = "only a post stage" if self._stages == set(_PAIR) else f"no {self.stage} stage"
        return [f"People left out for having {why}: {people - self.n:,}."] * (people > self.n)

    def _of_pairs(self) -> str:
        """SQL for the rows of pairs. A condition that names one stage is about that row alone."""
        judged = [stage for stage in _PAIR if self._can_match(stage)] or list(_PAIR)
        if len(judged) == 1:
            self._remarks.append(f"The condition was put to the {judged[0]} stage alone.")

        def visits(condition: str, stages: Sequence[str]) -> str:
            return (
                f"{_VISIT} in (select {_VISIT} from visits where {condition} and stage in"
                f" ({', '.join(map(literal, stages))}) group by centre, subject, visit"
                f" having count(*) = {len(stages)})"
            )

        def count(condition: str) -> int:
            sql = f"select count(distinct {_VISIT}) from visits where {condition}"
            return self._rows(sql)[0][0]

        pairs = f"{self.matching} and stage in ('pre', 'post') and {visits('true', _PAIR)}"
        if self.where and len(judged) == 2:
            both = visits(self.matching, _PAIR)
            if halves := count(f"{pairs} and not {both}"):
                self._remarks.append(f"Visits left out as only one stage matches: {halves:,}.")
            pairs += f" and {both}"
        if "challenge" in self.results.tables:
            challenged = f"{_VISIT} in (select {_VISIT} from challenge)"
            if challenges := count(f"{pairs} and {challenged}"):
                if count(pairs) == challenges:
                    self._remarks.append("These visits are challenges.")
                    return pairs
                self._remarks.append(f"Challenges left out: {challenges:,}.")
                pairs += f" and not {challenged}"
        return pairs

    def _can_match(self, stage: str) -> bool:
        """Whether any row would match if it were of this stage. Poor values alone cannot make
        this differ between the stages: only a condition on the stage can."""
        if not re.search("'(pre|post)'", self.where or ""):
            return True
        as_if = f"(select * replace ({literal(stage)} as stage) from visits) as visits"
        return bool(self._rows(f"select 1 from {as_if} where {self.matching} limit 1"))

    @cached_property
    def keys(self) -> list[tuple[str, str, str]]:
        """Centre, subject and visit."""
        table = fetch_arrow(
            self.results, f"select _pft_row, centre, subject, visit from {self._source}"
        )
        order = np.argsort(rows := _array(table[0]))
        positions = order[rows[order].searchsorted(self._chosen)].tolist()
        keys = list(zip(*(column.to_pylist() for column in table.columns[1:]), strict=True))
        return [keys[at] for at in positions]

    def numbers(self, name: str) -> Floats:
        """A numeric column or SQL expression, with NaN where it is null."""
        self.load([name])
        return self._numbers[name]

    def load(self, names: Sequence[str]) -> None:
        """Read several in one pass, which is quicker."""
        if wanted := [name for name in dict.fromkeys(names) if name not in self._numbers]:
            columns = self._fetch([self.numeric_sql(name) for name in wanted])
            self._numbers.update(zip(wanted, columns, strict=True))

    def with_data(self, names: Sequence[str]) -> list[str]:
        self.load(names)
        return [name for name in names if not np.isnan(self.numbers(name)).all()]

    def truth(self, condition: str) -> Floats:
        """1, 0, or NaN where SQL gives null."""
        return self._fetch([self._condition(condition)])[0]

    def groups(self, name: str | None) -> Groups:
        """By a column or SQL expression. None gives one group, `all`."""
        if name is None:
            return Groups(["all"], np.zeros(self.n, dtype=np.intp))
        if name not in self._groups:
            self._groups[name] = self._read_groups(name)
        return self._groups[name]

    def joined(self, subquery: str, columns: Sequence[str]) -> list[Floats]:
        """Numbers from a subquery that has at most one row for a centre, subject and visit."""
        return self._fetch(
            [f"other.{identifier(name)}" for name in columns],
            f"join ({subquery}) as other using (centre, subject, visit)",
        )

    def numeric_sql(self, name: str) -> str:
        sql = self._sql(name)
        if not _NUMERIC.fullmatch(self._type_of(sql)):
            if self._rows(f"select count({sql}) from visits") == [(0,)]:
                return "null"
            raise UsageError(f"'{name}' does not hold numbers.")
        return sql

    def is_numeric(self, name: str) -> bool:
        kind = self._type_of(self._sql(name))
        return kind != "BOOLEAN" and bool(_NUMERIC.fullmatch(kind))

    def _choose(self, labels: set[str]) -> NDArray[np.intp]:
        """The numbers of the rows to use: one for each person."""
        sql = f"select _pft_row from {self._source}"
        if len(labels) > 1:
            run_in = self.schedule.before_named_baseline()
            ranks = ", ".join(
                f"({literal(label)}, {at}, {label in run_in})"
                for at, label in enumerate(self.schedule.order)
            )
            dated = "bool_and(visit_date is not null) over (partition by centre, subject)"
            way = "asc" if self.visit == "first" else "desc"
            sql = (
                "select _pft_row from (select _pft_row, centre, subject, _pft_rank, _pft_run_in,"
                f" if({dated}, visit_date, null) as day from {self._source} join (values {ranks})"
                " as ranks(visit, _pft_rank, _pft_run_in) using (visit)) qualify row_number() over"
                f" (partition by centre, subject order by _pft_run_in, day {way}, _pft_rank {way})"
                " = 1"
            )
        return self._numbered(sql)

    def _numbered(self, sql: str) -> NDArray[np.intp]:
        return np.sort(_array(fetch_arrow(self.results, sql)[0]))

    def _read_groups(self, name: str) -> Groups:
        sql = self._sql(name)
        text = f"({sql})::varchar"
        if self._type_of(sql) == "DOUBLE":
            text = rf"regexp_replace({text}, '\.0$', '')"
        found = self._rows(f"select distinct {text} from {self._source} limit {_MOST_GROUPS + 1}")
        if len(found) > _MOST_GROUPS:
            raise UsageError(f"'{name}' has over {_MOST_GROUPS} values, too many to be groups.")
        labels = [label for (label,) in found if label is not None]
        labels.sort(key=float if self.is_numeric(name) else natural)
        first = [label for label in dict.fromkeys(self.group_order) if label in labels]
        labels = first + [label for label in labels if label not in first]
        listed = f"[{', '.join(map(literal, labels))}]::varchar[]"
        codes = self._fetch([f"list_position({listed}, {text})"])[0]
        codes = np.nan_to_num(codes).astype(np.intp)
        # A label may occur only at visits that were not chosen.
        present = np.bincount(codes, minlength=len(labels) + 1)[1:] > 0
        names = [label for label, used in zip(labels, present, strict=True) if used]
        return Groups(names, np.r_[-1, present.cumsum() - 1][codes])

    def _fetch(self, expressions: Sequence[str], join: str = "") -> list[Floats]:
        selected = ", ".join(f"coalesce(({sql})::double, 'nan')" for sql in expressions)
        table = fetch_arrow(self.results, f"select _pft_row, {selected} from {self._source} {join}")
        rows = _array(table[0])
        columns = []
        for column in table.columns[1:]:
            by_row = np.full(max(rows.max(initial=0), self._chosen[-1]) + 1, np.nan)
            by_row[rows] = _array(column, np.float64)
            values = by_row[self._chosen]
            columns.append(np.where(np.isinf(values), np.nan, values))
        return columns

    def _sql(self, name: str) -> str:
        """A column's name needs no quotes, whatever it holds. Anything else is SQL."""
        known = {column.casefold(): column for column in self.types}
        if column := known.get(name.casefold()):
            return identifier(column)
        if re.fullmatch(r"\w*", name) and name.casefold() not in ("true", "false"):
            blind = stored_settings(self.results).get("privacy", {}).get("blind", ())
            if name.casefold() in map(str.casefold, blind):
                raise UsageError(f"'{name}' is blinded. After unblinding, add --covariates FILE.")
            raise UsageError(f"visits has no column '{name}'.{suggestion(name, self.types)}")
        return _expression(name)

    def _condition(self, text: str) -> str:
        sql = self._sql(text)
        kind = self._type_of(sql)
        if kind == "BOOLEAN":
            return sql
        if _NUMERIC.fullmatch(kind):
            ((binary,),) = self._rows(f"select bool_and({sql} in (0, 1)) from visits")
            if binary:
                return sql
        raise UsageError(f"'{text}' is not true or false. Write a condition, such as age >= 40.")

    def _type_of(self, sql: str) -> str:
        if (name := sql[1:-1]) in self.types and sql == identifier(name):
            return self.types[name]
        return str(self._rows(f"describe select {sql} from visits")[0][1])

    def _rows(self, sql: str) -> list[Any]:
        return fetch(self.results, sql)[1]


def _one_stage(stages: set[str]) -> str:
    usual = [stage for stage in _PAIR if stage in stages]
    if not usual and len(stages) > 1:
        some = ", ".join(sorted(stages, key=natural)[:5])
        raise UsageError(f"The rows are of several stages, such as {some}. Pick one with where.")
    return (usual or list(stages))[0]


def _expression(text: str) -> str:
    try:
        duckdb.SQLExpression(text)
    except duckdb.Error as error:
        problem = str(error).splitlines()[0]
        raise UsageError(
            f"'{text}' is neither a column nor one SQL expression. {problem}"
        ) from None
    # The line break ends a comment.
    return f"({text}\n)"


def _array(column: Any, kind: type = np.int64) -> Any:
    """An Arrow column without nulls. Its own `to_numpy` would import pandas."""
    parts = [np.from_dlpack(chunk) for chunk in column.chunks]
    return np.concatenate(parts) if parts else np.empty(0, dtype=kind)
