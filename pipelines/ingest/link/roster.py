"""The `subjects` table, and who is missing from the subject list or from the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Finding
from pipelines.common.validation import published
from pipelines.ingest.link.frames import WHO, first_rows, ids_of
from pipelines.ingest.link.people import People, known
from pipelines.ingest.vocabulary.meanings import COVARIATE
from schemas.covariates import RESERVED
from schemas.keys import VISIT_KEY
from schemas.study import SUBJECTS

_NOT_LISTED = "this subject is not in the subject list. Add a row with sex, age and height."
_WITHOUT_DATA = "this subject is in the subject list, but no file holds a test."


def subjects_table(people: People) -> pa.Table:
    columns: dict[str, Any] = {name: pa.array(people.keys[name]) for name in VISIT_KEY}
    columns["listed"] = people.listed
    # SQL ignores case, so names must differ by more than that.
    taken = {*RESERVED, *SUBJECTS.names}
    for fact, values in people.facts.items():
        is_null = ~np.isfinite(values)
        places = pa.array(np.where(is_null, 0, values).astype(np.int32), mask=is_null)
        if fact == "visit_date":
            columns[fact] = places.cast(pa.date32())
        elif fact in SUBJECTS.names and fact in people.words:
            columns[fact] = pa.array(people.words[fact].array).take(places)
        elif fact in SUBJECTS.names:
            columns[fact] = pa.array(values, mask=is_null)
        elif fact.startswith(COVARIATE) and not np.isnan(values).all():
            name = wanted = fact.removeprefix(COVARIATE)
            while name.casefold() in taken:
                name += "_listed"
            taken.add(name.casefold())
            if name != wanted:
                message = (
                    f"the covariate '{wanted}' has the name of another column, and became '{name}'."
                )
                people.findings.append(Finding("covariate_renamed", message, about=(wanted,)))
            columns[name] = _covariate(people, fact, name, places)
    return published(SUBJECTS, pa.table(columns))


def elapsed_table(people: People) -> pd.DataFrame:
    """The visits that have a time in the study."""
    days = known(people.facts["elapsed_days"])
    return people.keys.assign(elapsed_days=days)[~np.isnan(days)]


def _covariate(people: People, fact: str, name: str, places: pa.Array) -> pa.Array:
    """Numbers if every value is one, else text."""
    numbers = pa.array(people.numbers[fact], from_pandas=True).take(places)
    given, words = len(places) - places.null_count, numbers.null_count - places.null_count
    if not words:
        return numbers
    if words < given / 4:
        message = f"the covariate '{name}' is text: {words} of its {given} values are no numbers."
        people.findings.append(Finding("covariate_is_text", message, about=(name,)))
    return pa.array(people.words[fact].array).take(places)


def stray_identifiers(people: People) -> Iterator[Finding]:
    """Names the likely match of a stray identifier. Nothing is ever merged on a guess."""
    is_described = np.isfinite(people.facts["sex"]) | np.isfinite(people.facts["age"])
    described = np.isin(people.person, people.person[is_described])
    flags = {"listed": people.listed, "has_data": people.has_data, "described": described}
    everyone = people.keys[WHO].assign(**flags).iloc[first_rows(people.person)]
    alike = ids_of(pd.DataFrame({name: _loose(everyone[name]) for name in WHO}), WHO)
    has_twin, similar = np.bincount(alike)[alike] > 1, []
    twins = everyone[has_twin].sort_values(["listed", *WHO], ascending=[False, True, True])
    for _, group in twins.groupby(pd.Series(alike, everyone.index)):
        for who in group[group.has_data].itertuples():
            others = group.drop(who.Index)
            if not who.listed or others.has_data.all():
                is_stray = people.listed.any() and not who.listed
                message = (
                    f"this identifier {'is not in the subject list, but ' * bool(is_stray)}looks "
                    f"like {'/'.join(others[WHO].iloc[0])}. They were kept apart. If they are one "
                    "person, use one spelling, with its leading zeros."
                )
                similar.append(who.Index)
                yield Finding("similar_subject", message, who.centre, who.subject)
    others = everyone.drop(similar)
    has_list = others.centre.isin(everyone.centre[everyone.listed].unique())
    for code, rows, message in (
        ("subject_not_listed", ~others.listed & (has_list | ~others.described), _NOT_LISTED),
        ("subject_without_data", ~others.has_data, _WITHOUT_DATA),
    ):
        keys = (others[name][rows].tolist() for name in WHO)
        yield from (Finding(code, message, *who) for who in zip(*keys, strict=True))


def _loose(identifiers: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(identifiers)
    plain = (
        distinct.str.lower()
        .str.removesuffix(".0")
        .str.replace(r"(^|\D)0+(\d)", r"\1\2", regex=True)
    )
    return pd.Series(plain.str.replace(" ", "").take(codes))
