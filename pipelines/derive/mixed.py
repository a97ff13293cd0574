"""Withholds the results of a stage whose recordings form two groups, each repeatable."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Finding
from pipelines.ingest.checks.repeatability import sets_differ, two_groups
from pipelines.ingest.link.catalogue import File
from pipelines.settings.sections import Settings
from schemas.airway import AIRWAY_GENERATIONS, AIRWAY_RESPONSE
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.measures import MEASURES
from schemas.published import TABLES

# The table of stages, that of its recordings, a measure, and the verdict that lets it count.
_REPEATED = (
    ("spirometry", "blows", "fev1_l", "fev1_acceptable"),
    ("spirometry", "blows", "fvc_l", "fvc_acceptable"),
    ("washout", "washout_tests", "lci", "included"),
    ("plethysmography", "plethysmography_tests", "sreff_kpa_s", "included"),
)
_LAST_SMALL_NUMBER = re.compile(r"(.*\D)(\d\d?)((?!\d).*)")
_WHY = "the recordings form two groups, so they are not one stage"
_ADVICE = (
    "Give a group its stage or visit in its file names or in input.files, or reject it in "
    "overrides.csv. If they are repeats, set input.assume_trials. pft explain shows their paths."
)


def without_mixed_stages(
    tables: Mapping[str, pa.Table], files: Mapping[str, File], settings: Settings
) -> tuple[dict[str, pa.Table], list[Finding]]:
    result = dict(tables)
    findings: dict[tuple[str, ...], Finding] = {}
    for name, recordings, measure, verdict in _REPEATED:
        frame = (
            tables[recordings]
            .select([*STAGE_KEY, "file_id", "recording", measure, verdict])
            .to_pandas()
        )
        for key, named in _mixed(frame[frame[verdict].eq(True)].dropna(), measure, files):
            if not settings.of(key[0]).input.assume_trials:
                message = (
                    f"{_WHY}, and it has no {name} results. {MEASURES[measure].label} is {named}. "
                    "Which stage and visit is each group from?"
                )
                found = Finding("two_groups", message, *key, advice=_ADVICE)
                findings.setdefault((name, *key), found)
    for name in {name for name, *_ in findings}:
        stages = [key for table, *key in findings if table == name]
        result[name] = _emptied(name, tables[name], stages, reason=_WHY)
        if name == "spirometry":
            visits, response = [key[:3] for key in stages], AIRWAY_RESPONSE.name
            result[response] = _emptied(
                response, tables[response], visits, reason=_WHY, status="unusable_curves"
            )
            generations = tables[AIRWAY_GENERATIONS.name]
            result[AIRWAY_GENERATIONS.name] = generations.filter(
                pa.array(~_among(generations, visits), pa.bool_())
            )
    return result, list(findings.values())


def _mixed(
    frame: pd.DataFrame, measure: str, files: Mapping[str, File]
) -> Iterator[tuple[Any, str]]:
    frame = frame[frame.groupby(list(STAGE_KEY))[measure].transform("size") > 3]
    found, file_ids = frame[measure].to_numpy(), frame.file_id.to_numpy()
    for key, rows in frame.groupby(list(STAGE_KEY)).indices.items():
        values = found[rows].tolist()
        groups = two_groups(values, measure) or next(
            (
                (lower, higher)
                for sets in _sets([files[x] for x in file_ids[rows]])
                for lower, higher in permutations(sets, 2)
                if sets_differ([values[x] for x in lower], [values[x] for x in higher], measure)
            ),
            (),
        )
        if own := [frame.iloc[rows[group]] for group in groups]:
            named = (f"{x[measure].median():.3g} in {_named(x, files)}" for x in own)
            yield key, ", but ".join(named)


def _sets(files: Sequence[File]) -> Iterator[list[list[int]]]:
    """Ways in which something unread parts these recordings: a code in them, or names that count
    the trials twice, as `a_1`, `a_2`, `b_1`, `b_2` do."""
    by_tag, by_name, numbers = defaultdict(list), defaultdict(list), set()
    for at, file in enumerate(files):
        by_tag[file.tag].append(at)
        if numbered := _LAST_SMALL_NUMBER.fullmatch(file.path):
            by_name[numbered[1], numbered[3]].append(at)
            numbers.add((int(numbered[2]), file.path))
    counts_twice = len({number for number, _ in numbers}) < len(numbers)
    for parted in (by_tag, by_name) if counts_twice else (by_tag,):
        yield [positions for positions in parted.values() if len(positions) > 1]


def _named(group: pd.DataFrame, files: Mapping[str, File]) -> str:
    return ", ".join(
        files[file_id].label + f" #{number}" * (files[file_id].n_recordings != 1)
        for file_id, number in zip(group.file_id, group.recording, strict=True)
    )


def _emptied(name: str, table: pa.Table, keys: list[list[str]], **instead: str) -> pa.Table:
    rows = table.to_pylist()
    kept = {column.name for column in TABLES[name].columns if column.required} | {"source"}
    for at in _among(table, keys).nonzero()[0]:
        rows[at] = {column: value for column, value in rows[at].items() if column in kept} | instead
    return pa.Table.from_pylist(rows, table.schema)


def _among(table: pa.Table, keys: list[list[str]]) -> Any:
    columns = list(STAGE_KEY if len(keys[0]) == len(STAGE_KEY) else VISIT_KEY)
    return pd.MultiIndex.from_frame(table.select(columns).to_pandas()).isin(list(map(tuple, keys)))
