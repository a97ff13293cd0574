"""The `zscores` table: each measure of each stage under every equation that covers it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pft_core.reference import Scores, band, gli, kraemer
from pft_core.reference.gli import SOURCES
from pft_core.reference.kraemer import MEASURES as KRAEMER_MEASURES
from pipelines.common.findings import Finding
from pipelines.common.matching import joined_key, rows_of
from pipelines.common.wording import counted
from pipelines.derive.merge import by_settings
from pipelines.settings.scoring import Equation, ReferenceSettings
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

_PERSON = ["sex", "age", "height_cm"]
_OF_KRAEMER = ["frc_pleth_l", "vt_l", "ti_s"]
_NUMBERS = ("value", "predicted", "lln", "uln", "z", "percent_predicted", "band")
_WORDS = ("measure", "equation", "swob_basis", "reason", "caution")
_SCORES = pa.schema(
    {"row": pa.int32(), "headline": pa.bool_()}
    | dict.fromkeys(_NUMBERS, pa.float64())
    | dict.fromkeys(_WORDS, pa.dictionary(pa.int32(), pa.string()))
)


@dataclass(frozen=True)
class _Reference:
    equation: str
    measure: str
    swob_basis: str | None = None
    own: Equation | None = None
    headline: bool = False
    preference: int = 0


def zscores(stages: pd.DataFrame, reported: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """`stages` has the demographics and headline measures, and a score names its stage by `row`.
    A value that was set aside gets a score too, with the reason."""
    set_aside = reported[~reported.included].drop_duplicates([*STAGE_KEY, "measure"])
    set_aside = set_aside.set_axis(rows_of(set_aside, stages, STAGE_KEY))
    why_null = dict(iter(set_aside[set_aside.index >= 0].groupby("measure").reason))
    covered = defaultdict(list)
    for own, part in by_settings(stages[["centre"]], settings, "reference"):
        for reference in _references(own.reference):
            if reference.measure in stages or reference.measure in why_null:
                covered[reference].append(part.index)
    pieces = [_SCORES.empty_table()]
    for reference in sorted(covered, key=lambda x: x.preference):
        name = reference.measure
        inputs = [name, *_PERSON, "ethnicity"]
        inputs += [*_OF_KRAEMER, "swob_kpa_l2"] * (name in KRAEMER_MEASURES)
        rows = stages.reindex(np.concatenate(covered[reference]), columns=[*dict.fromkeys(inputs)])
        why = why_null.get(name, pd.Series(dtype="str"))
        if len(rows := rows[rows[name].notna() | rows.index.isin(why.index)]):
            pieces.append(_scored(reference, rows, why))
    scores = pa.concat_tables(pieces)
    del pieces
    return scores.to_pandas(self_destruct=True, split_blocks=True, use_threads=False)


def with_keys(scores: pd.DataFrame, stages: pd.DataFrame) -> pa.Table:
    """The scores as they are published. It empties `scores`, so that they are never held twice."""
    keys = pa.table({name: pa.array(stages[name], pa.string()) for name in STAGE_KEY})
    place = pc.rank(joined_key(keys, STAGE_KEY)).to_numpy().astype(np.int64)[scores.row]
    # Numbers sort much sooner than the keys would.
    for words in (scores.measure.cat, scores.equation.cat):
        place = place * len(words.categories) + words.categories.argsort().argsort()[words.codes]
    order = np.argsort(place, kind="stable")
    columns = {name: pa.array(scores.pop(name)).take(order) for name in list(scores)}
    keys = keys.take(columns.pop("row"))
    return pa.table({name: keys[name] for name in STAGE_KEY} | columns)


def ancestry_notes(scores: pd.DataFrame, stages: pd.DataFrame) -> Iterator[Finding]:
    """No centre can mend this, so it is told once and is no warning."""
    others = stages[["centre", "subject", "ethnicity"]].take(scores.row[scores.caution.notna()])
    # The only other caution is for people whose ancestry is not known.
    others = others[others.ethnicity.notna()]
    for centre, count in others.groupby("centre").subject.nunique().items():
        message = (
            "the GLI lung volumes and DLCO rest on people of European ancestry, and were applied "
            f"to {counted(count, 'subject')} of another. Read their z-scores with care: `caution` "
            "in zscores marks them."
        )
        yield Finding("reference_ancestry", message, str(centre))


def _scored(reference: _Reference, rows: pd.DataFrame, why_null: pd.Series) -> pa.Table:
    scores, side = _score(reference, rows), MEASURES[reference.measure].abnormal
    value = rows[reference.measure].to_numpy(float)
    scores.reason[np.isnan(value)] = why_null[rows.index[np.isnan(value)]]
    columns = vars(scores) | {
        "row": rows.index.to_numpy(np.int32),
        "headline": np.full(len(rows), reference.headline),
        "value": value,
        "band": band(scores.z, side) if side else np.full(len(rows), np.nan),
    }
    for name in _WORDS:
        if columns.get(name) is None:
            word = pa.array([getattr(reference, name, None)], pa.string()).dictionary_encode()
            columns[name] = word.take(np.zeros(len(rows), np.int8))
        else:
            words = pa.array(columns[name], pa.string(), from_pandas=True)
            columns[name] = words.dictionary_encode()
    return pa.table(columns, _SCORES)


def _references(settings: ReferenceSettings) -> Iterator[_Reference]:
    """In order of preference: the first for a measure gives its headline z."""
    references = [_Reference(own.name, own.measure, own=own) for own in settings.equations]
    for equation in sorted(SOURCES, key=lambda name: name != settings.spirometry):
        references += [_Reference(equation, measure) for measure in SOURCES[equation].parameters]
    for measure in KRAEMER_MEASURES:
        basis = None if measure == "swob_kpa_l2" else settings.kraemer_swob
        references.append(_Reference("kraemer_2021", measure, basis))
    seen = set()
    for at, reference in enumerate(references, -len(settings.equations)):
        yield replace(reference, headline=reference.measure not in seen, preference=at)
        seen.add(reference.measure)


def _score(reference: _Reference, rows: pd.DataFrame) -> Scores:
    measure, value = reference.measure, rows[reference.measure]
    if reference.own:
        return reference.own.score(value, **rows[_PERSON])
    if reference.equation in SOURCES:
        return gli(reference.equation, measure, value, ethnicity=rows.ethnicity, **rows[_PERSON])
    measured = rows.swob_kpa_l2 if reference.swob_basis == "measured" else None
    inputs = rows[["sex", "age", *_OF_KRAEMER]]
    return kraemer(measure, value, measured_swob_kpa_l2=measured, **inputs)
