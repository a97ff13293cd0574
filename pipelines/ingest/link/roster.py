"""The `subjects` table, and who is missing from the subject list or from the data."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from functools import lru_cache
from typing import Any

import pyarrow as pa

from pipelines.common.findings import Finding
from pipelines.common.validation import published
from pipelines.ingest.link.catalogue import Attendance, Catalogue, VisitKey
from pipelines.ingest.link.subject_list import SubjectList
from pipelines.ingest.records import COVARIATE
from schemas.covariates import RESERVED
from schemas.keys import VISIT_KEY
from schemas.study import SUBJECTS

_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")


def subjects_table(people: Mapping[VisitKey, Attendance]) -> tuple[pa.Table, list[Finding]]:
    rows = [
        dict(zip(VISIT_KEY, key, strict=True), **person.known(), listed=listed)
        | {"visit_date": day and date.fromisoformat(day)}
        for key, (person, day, listed) in people.items()
    ]
    findings: list[Finding] = []
    table = pa.Table.from_pylist(rows, SUBJECTS.arrow_schema())
    # SQL ignores case, so names must differ by more than that.
    taken = {*RESERVED, *SUBJECTS.names}
    for covariate in dict.fromkeys(
        name for row in rows for name in row if name.startswith(COVARIATE)
    ):
        name = wanted = covariate.removeprefix(COVARIATE)
        while name.casefold() in taken:
            name += "_listed"
        taken.add(name.casefold())
        if name != wanted:
            message = (
                f"the covariate '{wanted}' has the name of another column, and became '{name}'."
            )
            findings.append(Finding("covariate_renamed", message))
        table = table.append_column(
            name, _covariate(name, [row.get(covariate) for row in rows], findings)
        )
    return published(SUBJECTS, table), findings


def _covariate(name: str, cells: list[Any], findings: list[Finding]) -> pa.Array:
    """Numbers if every value is one, else text."""
    given = [cell for cell in cells if cell]
    words = sum(number is None for _, number in given)
    if not words:
        return pa.array([cell and cell[1] for cell in cells], pa.float64())
    if words < len(given) / 4:
        message = (
            f"the covariate '{name}' is text, because {words} of its {len(given)} values are no "
            "plain numbers."
        )
        findings.append(Finding("covariate_is_text", message))
    return pa.array([cell and cell[0] for cell in cells], pa.string())


def stray_identifiers(
    catalogue: Catalogue, listed: SubjectList, people: Mapping[VisitKey, Attendance]
) -> Iterator[Finding]:
    """Names the likely match of a stray identifier. Nothing is ever merged on a guess."""
    with_data, in_list = {entry.owner[:2] for entry in catalogue.entries}, set(listed.rows)
    described = {key[:2] for key, each in people.items() if each.person.sex or each.person.age}
    alike = defaultdict(list)
    for who in sorted(with_data | in_list):
        alike[_loose(who[0]), _loose(who[1])].append(who)
    listed_centres = {centre for centre, _ in in_list}

    for group in alike.values():
        for who in group:
            others = [other for other in group if other != who]
            if others and who in with_data and (who not in in_list or with_data.issuperset(others)):
                likely = "/".join(min(others, key=lambda other: other not in in_list))
                state = (
                    "is not in the subject list, but looks"
                    if in_list and who not in in_list
                    else "looks"
                )
                message = (
                    f"this identifier {state} like {likely}. They were kept apart. If they are one "
                    "person, use one spelling, with its leading zeros."
                )
                yield Finding("similar_subject", message, *who)
            elif who not in in_list and (who[0] in listed_centres or who not in described):
                message = (
                    "this subject is not in the subject list. Add a row with sex, age and height."
                )
                yield Finding("subject_not_listed", message, *who)
            elif who not in with_data:
                message = "this subject is in the subject list, but no file holds a test."
                yield Finding("subject_without_data", message, *who)


@lru_cache(maxsize=1024)
def _loose(identifier: str) -> str:
    return _LEADING_ZEROS.sub("", identifier.casefold().removesuffix(".0")).replace(" ", "")
