"""The study's own words for columns, values and SQL conditions, as a paper would print them."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

import duckdb

from pipelines.analysis.cohort import Groups
from pipelines.analysis.tables import Table
from pipelines.settings.labels import Labels

# Columns of ours whose values are codes, such as `possible_mixed`.
_CODED = ("ethnicity", "ers_pattern", "airway_status", "challenge_category")
_OUR_VALUES = {
    "gold_airflow_grade": {"none": "no obstruction", "prism": "PRISm"},
    "airway_status": {"ok": "response found"},
    "challenge_positive": {"true": "positive", "false": "negative"},
}
_TRUTHS = {"true": "yes", "false": "no"}
# Longest first, as the first that fits is taken.
_PHRASES = {
    "is not distinct from": "is",
    "is distinct from": "is not",
    "is not null": "is known",
    "is not": "is not",
    "is null": "is missing",
    "not between": "is not between",
    "between": "is between",
    "not in (": "is neither",
    "in (": "is either",
    "=": "is",
    "==": "is",
    "<>": "is not",
    "!=": "is not",
    "<": "is below",
    "<=": "is at most",
    ">": "is above",
    ">=": "is at least",
    "*": "×",
    "-": "−",
    "date": "",
} | {word: word for word in ("is", "and", "or", "not", "+", "/", "(", ")", "ln", "log", "abs")}
_OF_DATES = {"<": "is before", "<=": "is up to", ">": "is after", ">=": "is from"}
_NUMBER = re.compile(r"[\d.]+(e[+-]?\d+)?|true|false", re.IGNORECASE)
_MINUS_SIGN = re.compile(r"\b(is|not|below|above|most|least|between|and|n?or|n?either) − ")
_TOKEN = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|\S+""")


class Words:
    """`columns` are those of `visits`. A name may also be an SQL expression on them."""

    def __init__(
        self, labels: Labels, columns: Collection[str], covariates: Collection[str]
    ) -> None:
        self._labels, self._covariates = labels, set(covariates)
        self._columns = {name.casefold(): name for name in columns}

    def name(self, column: str) -> str:
        """`fev1_l` gives "FEV1"."""
        spelled = self._spelled(column)
        words = self._labels.given(spelled) or Labels.built_in(self._ours(spelled))
        return words or (spelled if self._is_column(column) else self.condition(column) or column)

    def with_unit(self, column: str) -> str:
        """`fev1_l` gives "FEV1, L"."""
        return ", ".join(filter(None, (self.name(column), self.unit(column))))

    def unit(self, column: str) -> str:
        spelled = self._spelled(column)
        return self._labels.unit(self._ours(spelled)) or self._labels.given_unit(spelled)

    def in_sentence(self, column: str) -> str:
        """As after "by": "Treatment arm" gives "treatment arm", and "GOLD" stays."""
        name = self.name(column)
        if not self._is_column(column) and name == self.condition(column) and " is " in name:
            return f"whether {name}"
        return _lower(name)

    def value(self, column: str | None, value: str) -> str:
        column = self._spelled(column or "")
        if value in self._labels.values(column):
            return self._labels.value(column, value)
        ours = self._ours(column)
        plain = value.replace("_", " ") if ours in _CODED else _TRUTHS.get(value, value)
        return _OUR_VALUES.get(ours, {}).get(value, plain)

    def visit(self, label: str) -> str:
        """As in a sentence: "2" gives "visit 2", and "week 12" stays."""
        words = self.value("visit", label)
        return words if re.search(r"[^\W\d]", words) else f"visit {words}"

    def values(self, column: str | None, values: Collection[str]) -> dict[str, str]:
        """Two values with one label are still two groups, so each keeps its own name too."""
        worded = {value: self.value(column, value) for value in values}
        uses = Counter(worded.values())
        return {x: words if uses[words] == 1 else f"{words} ({x})" for x, words in worded.items()}

    def groups(self, column: str | None, groups: Groups) -> Groups:
        return Groups(list(self.values(column, groups.names).values()), groups.codes)

    def table(self, table: Table, **sources: str | None) -> Table:
        """With words for its values. `group="arm"` says that its `group` holds values of `arm`."""
        sources = {"centre": "centre", "visit": "visit"} | sources
        seen: dict[str | None, set[str]] = {source: set() for source in sources.values()}
        for name, source in sources.items():
            seen[source].update(row[name] for row in table.rows if row.get(name) is not None)
        words = {source: self.values(source, values) for source, values in seen.items()}
        rows = [
            row | {x: words[of][row[x]] for x, of in sources.items() if row.get(x) is not None}
            for row in table.rows
        ]
        return replace(table, rows=rows)

    def for_workbook(self, table: Table) -> Table:
        """Our own columns keep the names that programs know them by."""

        def named(name: str, cell: object) -> object:
            names_a_column = name in ("measure", "marker", "marker_a", "marker_b", "across")
            return self.name(str(cell)) if names_a_column and cell in self._covariates else cell

        return replace(table, rows=[{x: named(x, row[x]) for x in row} for row in table.rows])

    def prose(self, text: str) -> str:
        """A sentence from an analysis, with words in place of the columns that it names."""

        def worded(word: re.Match[str]) -> str:
            is_column = word[0] in self._covariates or ("_" in word[0] and word[0] in self._columns)
            return self.in_sentence(word[0]) if is_column else word[0]

        return re.sub(r"\w+", worded, text)

    def condition(self, sql: str) -> str | None:
        """`diagnosis <> 'copd'` gives "diagnosis is not COPD". None if it is too involved."""
        tokens, said = list(_tokens(sql)), list[str]()
        column, joint, at = None, None, 0
        while at < len(tokens):
            token, rest = tokens[at], " ".join(tokens[at : at + 4]).lower() + " "
            phrase = next((x for x in _PHRASES if rest.startswith(f"{x} ")), None)
            quoted = token[1:-1].replace(token[0] * 2, token[0])
            name = self._columns.get((quoted if token[0] == '"' else token).casefold())
            at += 1
            if name:
                column = name
                said.append(_lower(self.name(name)))
            elif token[0] == "'":
                said.append(self.value(column, quoted))
            elif _NUMBER.fullmatch(token):
                said.append(self.value(column, token.lower()))
            elif joint and token in (",", ")"):
                said.append(joint * (token == ","))
                joint = joint if token == "," else None
            elif phrase:
                at += phrase.count(" ")
                words = _PHRASES[phrase]
                if (column or "").endswith("date"):
                    words = _OF_DATES.get(phrase, words)
                if phrase.endswith("in ("):
                    joint = "nor" if phrase.startswith("not") else "or"
                    if tokens[at + 1 : at + 2] == [")"]:
                        words = "is not" if joint == "nor" else "is"
                said.append(words)
            else:
                return None
        text = " ".join(filter(None, said))
        return re.sub(r"(?<=\() | (?=\))", "", _MINUS_SIGN.sub(r"\1 −", text)) or None

    def _is_column(self, name: str) -> bool:
        return name.casefold() in self._columns

    def _spelled(self, column: str) -> str:
        return self._columns.get(column.casefold(), column)

    def _ours(self, column: str) -> str:
        """Empty for a covariate. If that has the name of a column of ours, ours is `pft_NAME`."""
        return "" if column in self._covariates else column.removeprefix("pft_")


def _lower(name: str) -> str:
    return re.sub(r"^[A-Z](?=[a-z]+\b)", lambda first: first[0].lower(), name)


def _tokens(sql: str) -> Iterator[str]:
    """Without the comments."""
    text = sql.encode()
    starts = [start for start, _ in duckdb.tokenize(sql)]
    for start, end in zip(starts, [*starts[1:], len(text)], strict=False):
        token = _TOKEN.match(text[start:end].decode())
        if token and not token[0].startswith(("--", "/*")):
            yield token[0]
