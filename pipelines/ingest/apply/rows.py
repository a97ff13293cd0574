"""A sheet as one record for each row: the common ground of summary tables and study lists."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding, Fix, column_fix
from pipelines.common.text import GUESSED
from pipelines.ingest.apply.body import aligned_rows, fill_merged_cells, with_banners
from pipelines.ingest.apply.cells import (
    DATES,
    NEVER_ASSUMED,
    PERSON,
    WORDS,
    CellReader,
    Unreadable,
    with_age,
)
from pipelines.ingest.detect.columns import (
    choose_labels,
    fixes_for_codes,
    numbers_in_units,
    with_unit_above,
)
from pipelines.ingest.detect.grades import ONLY_USABLE, graded
from pipelines.ingest.detect.header import unit_in_passing
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.struck_out import IS_STRUCK
from pipelines.ingest.records import COVARIATE, Identity, Person, Row, Value
from pipelines.ingest.vocabulary.meanings import (
    BELIEVABLE,
    JUDGEMENTS,
    TOTALS,
    UNIT_OF,
    VERDICTS,
    Label,
    Vocabulary,
)
from pipelines.ingest.vocabulary.words import says_rejected
from schemas.measures import MEASURES

_KEYS = frozenset(Identity._fields) - {"visit_date"}
# More findings of one kind in one file are summed up, as they will have one cause.
_LISTED_ONE_BY_ONE = 20
_ALSO_LOSE_VALUES = ("unread_measure", "measure_of_another_test", "ndd_skipped")
_NOBODY = Identity()


class Records:
    """The readable columns of a sheet, among the wanted quantities. Problems become findings."""

    def __init__(self, sheet: Sheet, wanted: Collection[str], vocabulary: Vocabulary) -> None:
        self._problems: dict[tuple[str, str], list[Finding]] = defaultdict(list)
        rows, faults, banners = aligned_rows(sheet, vocabulary, "accepted" in wanted)
        self.lone_texts = list(banners.values())
        last = max(rows, default=0)
        self.footnotes = {line: text for line, text in banners.items() if line > last}
        for line, text in self.footnotes.items():
            if unit := unit_in_passing(text):
                sheet = replace(sheet, above=[*sheet.above, (line, Label("unit"), unit)])
        self.lines, self.is_ragged = list(rows), bool(faults)
        for line, fault in faults.items():
            self.complain("bad_row", fault, line)
        if "accepted" in wanted:
            sheet = with_banners(sheet, rows, banners, vocabulary)
            fill_merged_cells(sheet, list(rows.values()))
        self.sheet, self.cells, self.vocabulary = sheet, list(rows.values()), vocabulary
        self.labels, self.notes = choose_labels(sheet, self.texts, wanted, vocabulary)
        self.reader = CellReader(
            vocabulary,
            self._cells_of(lambda name: name in UNIT_OF or name == "value"),
            self._cells_of(lambda name: name in DATES),
            "." if sheet.delimiter is None else None,
        )
        self._fixes: dict[str, tuple[Fix, ...]] = {}
        self.columns = self._read_columns()

    def texts(self, position: int) -> list[str]:
        return [cells[position] for cells in self.cells]

    def complain(
        self,
        code: str,
        message: str,
        line: int | None,
        who: Identity = _NOBODY,
        fixes: tuple[Fix, ...] = (),
    ) -> None:
        found = Finding(code, message, *who[:3], line=line, fixes=fixes)
        self._problems[code, message].append(found)

    def findings(self) -> list[Finding]:
        listed = [*self.reader.findings, *self.notes]
        if self.lines and self.sheet.ends_inside_a_number():
            message = (
                "the last value has fewer decimals than those above it. Is the file cut short?"
            )
            listed.append(Finding("perhaps_truncated", message, line=self.lines[-1]))
        if GUESSED in self.sheet.form:
            message = (
                f"it is not Unicode, and was read as {self.sheet.form.split()[0]}, which may "
                "garble its letters. Save it as UTF-8. To name the code page, set input.encoding."
            )
            listed.append(Finding("encoding_guessed", message))
        for (code, message), found in self._problems.items():
            listed += found[:_LISTED_ONE_BY_ONE]
            if more := len(found[_LISTED_ONE_BY_ONE:]):
                listed.append(Finding(code, f"{more} more lines have this fault: {message}"))
        return listed

    def describe(self) -> str:
        read = [
            describe_label(self.sheet.header[position], self.labels[position])
            for position in self.columns
        ]
        return "; ".join(read)

    def __iter__(self) -> Iterator[Iterator[tuple[Label, Any]]]:
        labels = [self.labels[position] for position in self.columns]
        for values in zip(*self.columns.values(), strict=True):
            yield zip(labels, values, strict=True)

    def row(
        self, line: int, values: Iterable[tuple[Label, Any]], keep_birth_date: bool = False
    ) -> Row | None:
        """Identity, person and measures of one row; None if it is unclear whose they are."""
        who: dict[str, Any] = {}
        person: dict[str, Any] = {}
        measures, unreadable, verdicts, trial = [], [], [], None
        for label, value in values:
            if value is None:
                continue
            quantity = label.quantity
            if type(value) is Unreadable:
                if quantity in _KEYS:
                    message = f"{value}. The row was left out."
                    self.complain("bad_row", message, line, fixes=self._fixes.get(quantity, ()))
                    return None
                unreadable.append((value, quantity))
                verdicts += [(label, str(value))] * (quantity in VERDICTS)
            elif quantity in MEASURES:
                measures.append(Value(label.stage, quantity, value, str(label.trial or "") or None))
            elif quantity in JUDGEMENTS:
                why = value or f"the column '{label.text}' marks the trial as rejected"
                verdicts += [(label, why)] * (value is not True)
            elif quantity == "recording":
                trial = value
            elif quantity in Identity._fields:
                who[quantity] = value
            elif quantity in PERSON or quantity.startswith(COVARIATE):
                person[quantity] = value
        identity = Identity(**who)
        if (identity.subject or identity.centre or "").casefold().rstrip(":") in TOTALS:
            message = "this row sums up the others, so it was skipped."
            self.reader.findings.append(Finding("total_row", message, line=line))
            return None
        if "birth_date" in person and not keep_birth_date:
            with_age(person, identity.visit_date)
            if isinstance(person.get("age"), Unreadable):
                unreadable.append((person.pop("age"), "age"))
        for why, quantity in unreadable:
            message = f"{why}. The {'trial' if quantity in VERDICTS else 'value'} was left out."
            fixes = self._fixes.get(quantity, ())
            if quantity in NEVER_ASSUMED and "has no unit" in why:
                other = f'or "{NEVER_ASSUMED[quantity]}"'
                fixes = (Fix("input.units", quantity, f'"{UNIT_OF[quantity]}"', other, True),)
            self.complain("bad_value", message, line, identity, fixes)
        if trial or verdicts:
            measures = [_judged(each, trial, verdicts) for each in measures]
        return Row(line, identity, Person.of(person), measures)

    def _cells_of(self, wanted: Callable[[str], bool]) -> Iterator[str]:
        for position, label in self.labels.items():
            if wanted(label.quantity):
                yield from set(self.texts(position))

    def _read_columns(self) -> dict[int, list[Any]]:
        same: dict[tuple[object, ...], dict[int, list[Any]]] = defaultdict(dict)
        staged = {(label.quantity, label.stage) for label in self.labels.values()}
        for position, label in self.labels.items():
            if label.problem and label.quantity in _KEYS:
                # Without it, the rows of several stages would pass for trials.
                raise RejectedError("unknown_unit_label", label_problem(label).rstrip("."))
            if label.problem:
                self.complain_of_label(label, None)
            else:
                # A table may have any number of these, and each of them counts.
                own = position if label.quantity in (*JUDGEMENTS, "unit") else label.trial
                # Beside `FEV1 pre`, a plain `FEV1` could be of either stage.
                is_plain_too = (label.quantity, None) in staged and label.stage == "pre"
                stage = None if is_plain_too and label.quantity in MEASURES else label.stage
                same[label.quantity, stage, label.visit, own][position] = self._column(
                    position, label
                )
        columns: dict[int, list[Any]] = {}
        for (quantity, *when, trial), rivals in same.items():
            mapped = [at for at in rivals if self.labels[at].mapped]
            if quantity in MEASURES and len(mapped) > 1:
                self.labels |= {
                    at: replace(self.labels[at], trial=n) for n, at in enumerate(mapped, 1)
                }
                columns |= {at: rivals[at] for at in mapped}
            # The centre's own choice among its trials stands, as it may know of rejected ones.
            elif not (trial and quantity in (*MEASURES, "value") and (quantity, *when, 0) in same):
                columns |= self._only_one(str(quantity), rivals) if len(rivals) > 1 else rivals
        return dict(sorted(columns.items()))

    def _column(self, position: int, label: Label) -> list[Any]:
        cells = self.texts(position)
        if label.quantity == "remark":
            return [not says_rejected(cell) for cell in cells]
        if label.quantity == "grade":
            return list(map(graded, cells))
        if label.quantity in UNIT_OF:
            label = with_unit_above(label, self.sheet, self.vocabulary)
            return numbers_in_units(position, label, self.labels, self.texts, self.reader)
        values = self.reader.column(label, cells)
        unknown = Counter(
            x for x, value in zip(cells, values, strict=True) if type(value) is Unreadable
        )
        if unknown and label.quantity in (*WORDS, *VERDICTS, *DATES):
            self._fixes[label.quantity] = fixes_for_codes(label.quantity, unknown, len(cells))
        return values

    def complain_of_label(self, label: Label, line: int | None) -> None:
        if label.problem == "struck":
            self.complain("bad_value", label_problem(label), line)
        elif label.problem == "ambiguous":
            fixes = (
                Fix("input.columns", label.text, '"frc_pleth_l"', 'or "frc_l", by washout', True),
            )
            self.complain("ambiguous_label", label_problem(label), line, fixes=fixes)
        else:
            fixes = (
                Fix(
                    "input.units",
                    label.quantity,
                    f'"{UNIT_OF[label.quantity]}"',
                    "its real unit",
                    True,
                ),
            )
            self.complain("unknown_unit_label", label_problem(label), line, fixes=fixes)

    def _only_one(self, quantity: str, rivals: dict[int, list[Any]]) -> dict[int, list[Any]]:
        """Of several columns for one quantity: the mapped one, or the only one that can be it."""
        low, high = BELIEVABLE.get(quantity, (0, 0))
        mapped = {at: values for at, values in rivals.items() if self.labels[at].mapped}
        ours = {at: x for at, x in rivals.items() if self.labels[at].text.casefold() == quantity}
        # An EDC gives its own number beside each key. It groups the rows in the very same way.
        ours = ours or (dict([min(rivals.items())]) if quantity == "centre" else {})
        if quantity in _KEYS and len(ours) == 1 and not mapped:
            levels = {
                len(set(values))
                for values in (*rivals.values(), zip(*rivals.values(), strict=True))
            }
            mapped = ours if len(levels) == 1 else {}
        possible = mapped or {
            at: values
            for at, values in rivals.items()
            if any(
                x is not None and not (type(x) is float and not low <= x <= high) for x in values
            )
        }
        first = min(possible or rivals)
        if all(values == rivals[first] for values in possible.values()):
            return {first: rivals[first]}
        names = " and ".join(f"'{self.sheet.header[at]}'" for at in possible)
        message = (
            f"the columns {names} both mean {quantity} but differ. Rename one, or set it to "
            '"ignore" in input.columns'
        )
        fixes = column_fix(self.sheet.header[max(possible)], "ignore", "or the other one")
        if quantity in _KEYS:
            raise RejectedError("rival_columns", message, fixes=fixes)
        self.complain("rival_columns", f"{message}. Neither was read.", None, fixes=fixes)
        return {}


def _judged(value: Value, trial: str | None, verdicts: list[tuple[Label, str]]) -> Value:
    """A verdict on FEV1 or FVC also holds for what is worked out from them."""
    derived = {"fev1_l": ("fev1_fvc",), "fvc_l": ("fev1_fvc", "fev6_l", "fef", "fet_s")}
    against = [
        why
        for label, why in verdicts
        if label.stage in (None, value.stage)
        and (not label.trial or str(label.trial) == value.trial)
        and (
            label.of in (None, value.measure)
            or value.measure.startswith(derived.get(label.of or "", ()))
        )
    ]
    return value._replace(
        trial=value.trial or trial,
        left_out=next((why for why in against if why != ONLY_USABLE), None),
        only_usable=ONLY_USABLE in against,
    )


def no_values(findings: list[Finding], otherwise: str, columns: str | None = None) -> RejectedError:
    """The refusal of a file that gave nothing. Only what lost values can be its cause."""
    causes = [x for x in findings if x.severity == "error" or x.code in _ALSO_LOSE_VALUES]
    causes.sort(
        key=lambda x: (
            x.code == "bad_value" and not x.message.startswith(tuple(MEASURES)),
            x.severity,
        )
    )
    cause = causes[0] if causes else Finding("no_values", otherwise)
    fixes = tuple(dict.fromkeys(fix for found in causes for fix in found.fixes))
    return RejectedError("no_values", cause.message.rstrip("."), cause.line, fixes, columns)


def label_problem(label: Label) -> str:
    if label.problem == "struck":
        return f"the label of {label.quantity.removeprefix(COVARIATE)} {IS_STRUCK}."
    if label.problem == "ambiguous":
        return (
            "FRC could come from a washout or from the body box, so it was not read. Map it to "
            "frc_l or frc_pleth_l in input.columns."
        )
    return (
        f"{label.quantity} has a unit or remark that is not known, so it was not read. "
        "Set input.units or input.columns."
    )


def describe_label(text: str, label: Label) -> str:
    meaning = " ".join(filter(None, (label.quantity, label.of and f"of {label.of}", label.stage)))
    meaning += f", visit {label.visit}" * bool(label.visit)
    meaning += f", trial {label.trial}" * bool(label.trial)
    if label.quantity in UNIT_OF:
        unit = UNIT_OF[label.quantity] or "no unit"
        if label.factor != 1:
            meaning += f" (×{label.factor:.4g} to {unit})"
        else:
            meaning += f" ({unit}{'' if label.unit or unit == 'no unit' else ', assumed'})"
    meaning = {"recording": "trial", "remark": "rejected, where it says so"}.get(meaning, meaning)
    return meaning if text == label.quantity else f"{text or '(no heading)'} → {meaning}"
