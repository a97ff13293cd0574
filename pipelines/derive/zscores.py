"""The `zscores` table: each measure of each stage under every equation that covers it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pft_core.reference import Scores, band, gli, kraemer
from pft_core.reference.gli import SOURCES
from pft_core.reference.kraemer import MEASURES as KRAEMER_MEASURES
from pipelines.common.findings import Finding
from pipelines.common.wording import counted
from pipelines.derive.merge import by_settings
from pipelines.settings.scoring import Equation, ReferenceSettings
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES
from schemas.scores import ZSCORES


@dataclass(frozen=True)
class _Reference:
    equation: str
    measure: str
    score: Callable[[pd.DataFrame], Scores]
    swob_basis: str | None = None


def zscores(stages: pd.DataFrame, reported: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """`stages` has the demographics and headline measures. A value that was set aside gets a row
    too, with the reason."""
    stages = stages.set_index(list(STAGE_KEY)).astype({"sex": object, "ethnicity": object})
    set_aside = reported[~reported.included].drop_duplicates([*STAGE_KEY, "measure"])
    set_aside = set_aside.set_index(list(STAGE_KEY))
    pieces = []
    for own, part in by_settings(stages, settings):
        with_headline = set()
        for reference in _references(own.reference):
            name = reference.measure
            why_null = set_aside.reason[set_aside.measure == name]
            wanted = part[name].notna()
            rows = part[wanted | part.index.isin(why_null.index) if len(why_null) else wanted]
            if len(rows):
                piece = _scored(reference, rows, headline=name not in with_headline)
                if len(why_null):
                    piece["reason"] = piece.reason.where(
                        piece.value.notna(), why_null.reindex(rows.index)
                    )
                pieces.append(piece.reset_index())
            with_headline.add(name)
    return (
        pd.concat(pieces, ignore_index=True)
        if pieces
        else ZSCORES.arrow_schema().empty_table().to_pandas()
    )


def ancestry_notes(scores: pd.DataFrame, stages: pd.DataFrame) -> Iterator[Finding]:
    """No centre can mend this, so it is told once and is no warning."""
    # The only other caution is for people whose ancestry is not known.
    known = stages.loc[stages.ethnicity.notna(), list(STAGE_KEY)]
    others = scores.loc[scores.caution.notna(), list(STAGE_KEY)].merge(known)
    for centre, count in others.groupby("centre").subject.nunique().items():
        message = (
            "the GLI lung volumes and DLCO rest on people of European ancestry, and were applied "
            f"to {counted(count, 'subject')} of another. Read their z-scores with care: `caution` "
            "in zscores marks them."
        )
        yield Finding("reference_ancestry", message, str(centre))


def _scored(reference: _Reference, rows: pd.DataFrame, headline: bool) -> pd.DataFrame:
    scores = reference.score(rows)
    side = MEASURES[reference.measure].abnormal
    piece = pd.DataFrame(vars(scores), index=rows.index).assign(
        measure=reference.measure,
        equation=reference.equation,
        headline=headline,
        value=rows[reference.measure],
        band=band(scores.z, side) if side else np.nan,
        swob_basis=reference.swob_basis,
    )
    return piece.astype({"reason": "str", "caution": "str", "swob_basis": "str"})


def _references(settings: ReferenceSettings) -> Iterator[_Reference]:
    """In order of preference: the first for a measure gives its headline z."""
    for own in settings.equations:
        yield _Reference(own.name, own.measure, partial(_own, own))
    for equation in sorted(SOURCES, key=lambda name: name != settings.spirometry):
        for measure in SOURCES[equation].parameters:
            yield _Reference(equation, measure, partial(_gli, equation, measure))
    for measure in KRAEMER_MEASURES:
        basis = None if measure == "swob_kpa_l2" else settings.kraemer_swob
        yield _Reference("kraemer_2021", measure, partial(_kraemer, measure, basis), basis)


def _own(own: Equation, rows: pd.DataFrame) -> Scores:
    return own.score(rows[own.measure], sex=rows.sex, age=rows.age, height_cm=rows.height_cm)


def _gli(equation: str, measure: str, rows: pd.DataFrame) -> Scores:
    person = {name: rows[name] for name in ("sex", "age", "height_cm", "ethnicity")}
    return gli(equation, measure, rows[measure], **person)


def _kraemer(measure: str, basis: str | None, rows: pd.DataFrame) -> Scores:
    inputs = {name: rows[name] for name in ("sex", "age", "frc_pleth_l", "vt_l", "ti_s")}
    measured = rows.swob_kpa_l2 if basis == "measured" else None
    return kraemer(measure, rows[measure], measured_swob_kpa_l2=measured, **inputs)
