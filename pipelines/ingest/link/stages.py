"""Names and orders each visit's stages. Those that differ in agent, dose or time stay apart."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.ingest.columns import rank_within
from pipelines.ingest.detect.stage_names import CHALLENGES, Said, Visit, stage_names
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.link.frames import first_rows, ids_of, measures_in
from pipelines.ingest.link.steps import as_steps
from pipelines.ingest.link.visits import tests_in
from pipelines.ingest.vocabulary.meanings import CONDITION_NAMES
from pipelines.ingest.vocabulary.words import QUALIFIERS, WORDS, squash, stage_words
from pipelines.settings.input import Stage
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY
from schemas.study import STAGES

_BRONCHODILATOR = "|".join(QUALIFIERS["bronchodilator"])


def with_stages(
    catalogue: Catalogue, settings: Settings
) -> tuple[Catalogue, pa.Table, dict[str, dict[str, str]]]:
    """The catalogue with a name for every stage; the `stages` table; and by centre, the names that
    were proposed for stages with an agent, dose or time."""
    rows, count = catalogue.rows, len(catalogue.rows)
    tests = tests_in(catalogue, [*VISIT_KEY, "stage", *CONDITION_NAMES, "file_id", "layout"])
    tests["stage"] = tests.stage.fillna(_in_visit_names(tests.visit[tests.stage.isna()]))
    tests["is_row"] = np.arange(len(tests)) < count
    # Few tests differ in what they say of their stage, and few visits in the stages that they have.
    kind_of = ids_of(tests, ["centre", "stage", *CONDITION_NAMES, "layout", "is_row"])
    examples = tests.iloc[first_rows(kind_of)].astype(object).replace({np.nan: None})
    kinds = examples.to_dict("records")
    declared = {x: _declared(settings.of(x).stages) for x in set(examples.centre)}
    said = [_said(kind, declared[kind["centre"]]) for kind in kinds]
    has_values = rows[measures_in(rows)].notna().any(axis=1)
    has_result = np.r_[has_values, np.ones(len(tests) - count, bool)]
    for (kind, step), places in as_steps(catalogue, tests, kind_of, said, settings).items():
        kind_of[places] = len(kinds)
        kinds.append(kinds[kind])
        said.append(step)
    results = tests[has_result].assign(kind=kind_of[has_result])
    visit_of = ids_of(results, VISIT_KEY)
    pattern_of, patterns = _patterns(results, visit_of)

    visits: dict[str, list[tuple[Visit, int]]] = defaultdict(list)
    for pattern, n in zip(patterns, np.bincount(pattern_of).tolist(), strict=True):
        visit: dict[Said, set[int]] = defaultdict(set)
        for kind, file in pattern:
            visit[said[kind]].add(file)
        visits[kinds[pattern[0][0]]["centre"]].append((visit, n))
    proposed = {centre: stage_names(own) for centre, own in visits.items()}
    names = []
    for kind, own in zip(kinds, said, strict=True):
        reading = catalogue.readings[kind["layout"]][1]
        unusual = {} if reading.status == "confirmed" else proposed.get(kind["centre"], {})
        name = unusual.get(own.spelled_out, own.usual_name)
        name = reading.layout.stage_names.get(own.spelled_out, name)
        names.append(own.word if own.is_declared else name)

    ordered = []
    for number, pattern in enumerate(patterns):
        own_tests = [(names[x], said[x], kinds[x]["is_row"]) for x, _ in pattern]
        in_order = enumerate(_in_order(own_tests, declared[kinds[pattern[0][0]]["centre"]]), 1)
        ordered += [(number, name, at, *own.conditions) for at, (name, own) in in_order]
    table = results.iloc[first_rows(visit_of)][list(VISIT_KEY)].assign(pattern=pattern_of)
    described = pd.DataFrame(ordered, columns=["pattern", "stage", "position", *CONDITION_NAMES])
    table = table.merge(described.astype({"pattern": int}), on="pattern")[STAGES.names]
    stages = pa.Table.from_pandas(table, preserve_index=False).cast(STAGES.arrow_schema())
    spelled = [None if own.is_bare else own.spelled_out for own in said]
    return _named(catalogue, kind_of, names, spelled), stages, proposed


def _named(catalogue: Catalogue, kind_of: Any, names: list[str], spelled: list[Any]) -> Catalogue:
    """`kind_of` has a place in the two lists for each row, and then for each recording."""
    files, recordings, count = dict(catalogue.files), [], len(catalogue.rows)
    for each, kind in zip(catalogue.recordings, kind_of[count:].tolist(), strict=True):
        if (name := names[kind]) != each.owner.stage:
            each = each._replace(owner=each.owner._replace(stage=name))
        if files[each.file_id].stage not in (None, name):
            files[each.file_id] = files[each.file_id]._replace(stage=name)
        recordings.append(each._replace(described_as=spelled[kind]) if spelled[kind] else each)
    stage, described = (pd.array(x, dtype="str").take(kind_of[:count]) for x in (names, spelled))
    rows = catalogue.rows.assign(stage=stage, described_as=described)
    return replace(catalogue, files=files, recordings=recordings, rows=rows)


def _in_visit_names(visits: pd.Series) -> pd.Series:
    """A visit called "post" may follow any treatment. "Week 4 post-BD" leaves no doubt."""
    visits = visits[visits.str.contains(_BRONCHODILATOR, case=False)]
    said = {visit: stage_words(visit) for visit in visits.unique()}
    stages = {x: y.stage for x, y in said.items() if y.of_bronchodilator and y.stage != "both"}
    return visits.map(stages).astype("str")


def _patterns(results: pd.DataFrame, visit_of: Any) -> tuple[Any, list[list[tuple[int, int]]]]:
    """For each visit, which of the distinct patterns it has: its kinds of test in their order,
    each with the place of its file among the visit's."""
    file_of = ids_of(results.assign(own=visit_of), ["own", "file_id"])
    places = rank_within(visit_of[first_rows(file_of)])[file_of]
    items = pd.DataFrame({"visit": visit_of, "kind": results.kind.to_numpy(), "file": places})
    items = items.drop_duplicates()
    steps = items[["kind", "file"]].assign(step=rank_within(items.visit.to_numpy()))
    hashes = pd.util.hash_pandas_object(steps, index=False).to_numpy()
    sums = np.zeros(visit_of.max(initial=-1) + 1, np.uint64)
    np.add.at(sums, items.visit.to_numpy(), hashes)
    pattern_of = pd.factorize(sums)[0]
    examples = items[items.visit.isin(first_rows(pattern_of))]
    patterns: list[list[tuple[int, int]]] = [[] for _ in range(pattern_of.max(initial=-1) + 1)]
    for visit, kind, file in examples.itertuples(index=False):
        patterns[pattern_of[visit]].append((kind, file))
    return pattern_of, patterns


def _declared(stages: Mapping[str, Stage]) -> dict[str, Said]:
    declared = {}
    for name, stage in stages.items():
        agent = stage.agent and WORDS["agent"].get(squash(stage.agent), stage.agent.casefold())
        declared[name] = Said(name, agent, *astuple(stage)[1:])._replace(is_declared=True)
    return declared


def _said(test: Mapping[str, Any], declared: Mapping[str, Said]) -> Said:
    """Columns win over what a declaration or the stage's own words say."""
    words = stage_words(text := test["stage"] or "")
    plain = Said(
        words.stage or "", words.agent, words.concentration_mg_ml, words.dose_ug, words.minutes
    )
    base = declared.get(text, Said(text) if words.rest else plain)
    merged: Any = tuple(getattr(base, x) if test[x] is None else test[x] for x in CONDITION_NAMES)
    said = base if merged == base.conditions else Said(base.word, *merged)
    if said.dose_ug is None:
        said = said._replace(dose_ug=said.cumulative_dose_ug)
    if said.word not in ("", "post") or said.is_bare:
        return said._replace(word=said.word or "pre")
    return next((x for x in declared.values() if x.conditions == said.conditions), said)


def _in_order(
    tests: list[tuple[str, Said, bool]], declared: Mapping[str, Said]
) -> list[tuple[str, Said]]:
    """By time, else as declared, else as the rows came. File names say nothing of the order."""
    described: dict[str, Said] = {}
    for name, said, _ in tests:
        if name not in described or described[name].is_bare:
            described[name] = said
    later = [said for name, said in described.items() if name != "pre" and not said.is_before]
    by_time = all(x.minutes is not None for x in later)
    as_declared = all(x.is_declared for x in later)
    as_rows = len({said for _, said, is_row in tests if is_row}) >= len(described) - 1

    def place(item: tuple[str, Said]) -> tuple[float, ...]:
        name, said = item
        if name == "pre" or said.is_before:
            return 0, name == "pre", said.minutes or 0
        if as_declared and not by_time:
            return 1, list(declared).index(said.word)
        in_challenge = said.agent in CHALLENGES or (said.agent is None and said.amount is not None)
        usual = (not in_challenge, said.agent != "saline", said.amount or 0)
        return 1, (said.minutes or 0) * by_time, *(() if as_rows else usual)

    return sorted(described.items(), key=place)
