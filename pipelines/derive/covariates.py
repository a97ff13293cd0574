"""Joins a list of covariates to a stored run, in memory, as after unblinding."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pandas.api.types import is_numeric_dtype

from pipelines.common.errors import UsageError
from pipelines.common.findings import located
from pipelines.common.matching import rows_of
from pipelines.common.naming import beside
from pipelines.common.wording import counted
from pipelines.ingest.layout.model import Layout
from pipelines.ingest.layout.toml_form import load_layouts
from pipelines.ingest.link.frames import WHO
from pipelines.ingest.link.subject_list import SubjectList, read_subject_list
from pipelines.ingest.records import NUMBER
from pipelines.ingest.study import ListFile, checked_settings
from pipelines.ingest.vocabulary.meanings import COVARIATE
from pipelines.settings.sections import Settings
from pipelines.store.results import Results, fetch, identifier, reshape
from schemas.covariates import RESERVED
from schemas.keys import VISIT_KEY
from schemas.study import SUBJECTS

_KEY = list(VISIT_KEY)
_MOST_FINDINGS = 5


def join_list(results: Results, path: Path) -> list[str]:
    """The list is read as a subject list is. Its covariates replace the run's of the same name,
    which may be dummy arms. Returns notes on who was matched."""
    subjects = results.query("from subjects")
    listed = _read(path, results.folder.parents[2], subjects)
    problems = [x.text for x in located(listed.findings, {}) if x.severity != "info"]
    rows = listed.rows.dropna(axis="columns", how="all")
    found = [x for x in rows if x.startswith(COVARIATE)]
    if not found:
        why = " ".join(problems[:_MOST_FINDINGS]) or "Give it centre, subject, and such as arm."
        raise UsageError(f"{path.name} has no covariate to join. {why}")
    notes = [f"Joined from {path.name}: {', '.join(map(_published, found))}."]
    notes += _match_notes(listed.rows, subjects, path.name)
    of_run = list(subjects.columns[subjects.columns.get_loc("listed") + 1 :])
    joined = {}
    for column in found:
        name = _published(column)
        joined[name] = _at_each_visit(listed.rows, column, subjects, notes)
        for old in (x for x in of_run if x.casefold() == name.casefold()):
            joined[name] = _replacing(subjects, old, joined[name], _corrected(results, old), notes)
    added = pa.Table.from_pandas(pd.DataFrame(joined), preserve_index=False)
    for table in ("subjects", "visits"):
        at = rows_of(results.query(f"select {', '.join(_KEY)} from {table}"), subjects, _KEY)
        kept = _kept(fetch(results, f"from {table} limit 0")[0], of_run, list(joined))
        reshape(results, table, kept, added=added.take(pa.array(at, mask=at < 0)))
    if more := problems[_MOST_FINDINGS:]:
        problems[_MOST_FINDINGS:] = [f"{path.name} has {counted(len(more), 'more fault')}."]
    return notes + problems


def _read(path: Path, study: Path, subjects: pd.DataFrame) -> SubjectList:
    try:
        file = ListFile(path.name, path.read_bytes())
    except OSError as error:
        raise UsageError(
            f"{path} cannot be read as a list of covariates: {error.strerror}."
        ) from None
    is_ours = os.access(study / "study.toml", os.R_OK) or not (study / "study.toml").exists()
    settings, layouts = (
        (checked_settings(study), load_layouts(study)) if is_ours else (Settings(), {})
    )
    own = settings.study
    # A blinded column is a covariate, whatever else its name or its values may look like.
    # It is spelled as its codes are, which only apply to that very name.
    coded = [*own.input.codes, *(x for each in layouts.get(None, {}).values() for x in each.codes)]
    spelled = {name.casefold(): name for name in coded}
    columns = {x: COVARIATE + spelled.get(x.casefold(), x) for x in own.privacy.blind}
    columns |= own.input.columns
    own = replace(
        own, privacy=replace(own.privacy, blind=()), input=replace(own.input, columns=columns)
    )
    given = file, replace(settings, study=own), layouts.get(None, {})
    known = set(subjects.centre), set(subjects.visit)
    listed = read_subject_list(*given, *known)
    if listed.reading and listed.reading.status == "held":
        # It is not the study's own list, so that one's confirmed layout is no reason to wait.
        return read_subject_list(*given, *known, draft=Layout())
    return listed


def _published(column: str) -> str:
    name = column.removeprefix(COVARIATE)
    return f"{name}_listed" if name.casefold() in (*RESERVED, *SUBJECTS.names) else name


def _at_each_visit(
    rows: pd.DataFrame, column: str, visits: pd.DataFrame, notes: list[str]
) -> pd.Series:
    """A row with a visit holds for that visit, and one without for the person's others."""
    rows = rows[rows[column].notna()]
    values = rows[NUMBER + column] if rows[NUMBER + column].notna().all() else rows[column]
    given = rows[_KEY].assign(value=values).drop_duplicates()
    if (twice := given.duplicated(_KEY, keep=False)).any():
        people = given.loc[twice, WHO].drop_duplicates()
        notes.append(
            f"People who are given two values of {_published(column)}, and so have none: "
            f"{len(people):,}, such as {'/'.join(people.iloc[0])}."
        )
        given = given[~twice]
    own = visits[_KEY].merge(given[given.visit.notna()], "left", _KEY).value
    general = visits[WHO].merge(given[given.visit.isna()], "left", WHO).value
    return own.fillna(general)


def _match_notes(rows: pd.DataFrame, subjects: pd.DataFrame, file: str) -> list[str]:
    listed, known = (pd.MultiIndex.from_frame(x[WHO]).unique() for x in (rows, subjects))
    if not known.isin(listed).any():
        raise UsageError(
            f"Nobody in {file} is in this run. It has such as {'/'.join(listed[0])}, and the run "
            f"has {'/'.join(known[0]) if len(known) else 'nobody'}. Keep leading zeros."
        )
    return [
        f"People {what}: {len(people):,}, such as {'/'.join(people[0])}."
        for people, what in (
            (known[~known.isin(listed)], f"of the run who are not in {file}"),
            (listed[~listed.isin(known)], f"of {file} who are not in the run"),
        )
        if len(people)
    ]


def _kept(columns: list[str], of_run: list[str], added: list[str]) -> list[str]:
    """As SQL. Where a new covariate has the name of a column of ours, ours gives way."""
    replaced = {name.casefold() for name in added}
    return [
        f"{identifier(x)} as {identifier(x if x in of_run else beside(added, x))}"
        for x in columns
        if not (x in of_run and x.casefold() in replaced)
    ]


def _corrected(results: Results, name: str) -> list[tuple[str, str, str | None]]:
    """Where a person has corrected this covariate. A null visit means all."""
    if (
        "decisions" not in results.tables
        or "field" not in fetch(results, "from decisions limit 0")[0]
    ):
        return []
    sql = (
        "select centre, subject, visit from decisions"
        " where action = 'correct' and status = 'applied' and lower(field) = lower(?)"
    )
    return fetch(results, sql, [name])[1]


def _replacing(
    subjects: pd.DataFrame,
    name: str,
    new: pd.Series,
    corrected: list[tuple[str, str, str | None]],
    notes: list[str],
) -> pd.Series:
    """The study's own list still says what was corrected, so the run's corrections stay."""
    old = subjects[name]
    if corrected and is_numeric_dtype(old) == is_numeric_dtype(new):
        stays = pd.MultiIndex.from_frame(subjects[_KEY]).isin([x for x in corrected if x[2]])
        stays |= pd.MultiIndex.from_frame(subjects[WHO]).isin(
            [x[:2] for x in corrected if not x[2]]
        )
        new = new.mask(stays, old)
    if differing := int(((old != new) & (old.notna() | new.notna())).sum()):
        notes.append(
            f"It replaces the run's {name}, which differs at {counted(differing, 'visit')}."
        )
    return new
