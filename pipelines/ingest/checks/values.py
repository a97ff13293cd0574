"""Sets aside reported values that cannot be right, or that seem to be in another unit."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.columns import Mask
from pipelines.ingest.link.frames import counting, ids_of, measures_in, set_aside
from pipelines.ingest.vocabulary.meanings import units_of
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

# Severe disease in kPa overlaps health in cmH2O. One value out here is doubtful; a centre's median
# out here is the wrong unit.
_USUAL = {
    "sreff_kpa_s": (0, 4.0),
    "sraw_kpa_s": (0, 5.0),
    "swob_kpa_l2": (0, 8.0),
    "dlco_mmol_min_kpa": (0, 17.0),
    "kco_mmol_min_kpa_l": (0, 2.8),
    "sgeff_per_kpa_s": (0.25, 20),
}
_QUIET_PEAK_L_S = 1.0
_MAY_ROUND_TO_ZERO = ("fef75_l_s", "fef25_75_l_s")
_ENOUGH_TO_JUDGE_A_CENTRE, _ENOUGH_TO_JUDGE_A_FILE = 5, 3
_CANNOT_EXCEED = (("fev1_l", "fvc_l"), ("rv_l", "tlc_l"), ("frc_pleth_l", "tlc_l"))


def check_values(
    rows: pd.DataFrame,
    failing: Mapping[str, Mask],
    is_stated: Callable[[str], Mask],
    settings: Settings,
) -> Iterator[Finding]:
    """In place. `failing` is from the schema, and `is_stated` says for which rows a unit is."""
    for name in measures_in(rows):
        values = rows[name].to_numpy()
        is_zero = counting(rows, name) & (values == 0) & (name in _MAY_ROUND_TO_ZERO)
        message = f"{name} is 0. It was kept, but gets no z-score."
        advice = "If 0 stands for missing, list it in input.missing."
        yield from _notes(rows, is_zero, [name], "zero_flow", message, advice=advice)
        low, high = _USUAL.get(name, MEASURES[name].believable)
        is_impossible = failing[name] & ~is_zero
        is_unusual = ((values < low) | (values > high)) & ~_in_settings(rows, name, settings)
        is_odd = (is_impossible | is_unusual) & ~is_zero
        if not (is_odd & counting(rows, name)).any():
            continue
        # Where the unit is confirmed, only a file without one possible value is asked about.
        has_possible = rows.file_id.isin(rows.file_id[(values == values) & ~is_impossible].unique())
        is_open = ~is_stated(name) | ~(has_possible.to_numpy() | _in_settings(rows, name, settings))
        yield from _wrong_units(rows, name, is_odd, is_impossible, is_open & ~is_zero)
        is_odd &= counting(rows, name)
        whys = rows[name][is_odd].map(partial(_why_odd, name))
        yield from _notes(rows, is_odd & is_impossible, [name], "impossible_value", whys)
        yield from _notes(rows, is_odd & ~is_impossible, [name], "doubtful_unit", whys)
        how = rows[name][is_odd].map(partial(_impossible, name)).reindex(rows.index)
        set_aside(rows, is_odd & is_impossible, how.astype("str"), "impossible_value", [name])
    for smaller, larger in _CANNOT_EXCEED:
        yield from _check_order(rows, smaller, larger)
    yield from _check_peak_flow(rows, settings) if "pef_l_s" in rows else ()


def _wrong_units(
    rows: pd.DataFrame, name: str, is_odd: Mask, is_impossible: Mask, is_open: Mask
) -> Iterator[Finding]:
    """Each file's column, and then the centre as a whole. A value that fits only our unit stays."""
    advice = f"Run pft confirm, or give its real unit in input.units.{name}."
    for whose, scope in (("file", ["centre", "file_id"]), ("centre", ["centre"])):
        ids, is_live = ids_of(rows, scope), is_open & counting(rows, name)
        is_live &= np.isin(ids, ids[is_live & is_odd])
        reasons = pd.Series(None, rows.index, object)
        for _, part in rows.loc[is_live, [*scope, "subject", name]].groupby(ids[is_live]):
            is_plain = len(part) > 1 and is_impossible[part.index].any()
            if found := _other_unit(part, name, whose, is_plain):
                why, lost, hint = found
                reasons[lost] = why
                where: Any = {key: part[key].iloc[0] for key in scope}
                code = "column_unit" if is_plain and whose == "file" else "centre_unit"
                message = f"{why}, so it was left out.{hint}"
                yield Finding(
                    code,
                    message,
                    advice=advice,
                    doubt=Doubt("unit", name),
                    **where,
                    about=(name, whose),
                )
        set_aside(rows, reasons.notna().to_numpy(), reasons.astype("str"), "unit", [name])


def _other_unit(
    part: pd.DataFrame, name: str, whose: str, is_plain: bool
) -> tuple[str, pd.Index, str] | None:
    """Why these values seem to be in another unit, the rows that fit it, and a further hint."""
    values, people, (low, high) = part[name], part.subject.nunique(), MEASURES[name].believable
    signed = part[(values < 0) & (values % 1 != 0)]
    if low >= 0 and signed.subject.nunique() > 1 and len(signed) >= len(part) / 5:
        # The positive ones among z-scores or changes would pass for the measure.
        return (
            f"this {whose}'s {name} is often negative, as z-scores or changes are",
            part.index,
            "",
        )
    middle = values.groupby(part.subject).median().median()
    worth, unit = _likely_unit(name, middle) or (0, "")
    fits = (values * worth).between(low, high)
    is_enough = people >= _ENOUGH_TO_JUDGE_A_CENTRE
    if whose == "file":
        is_enough = fits.mean() >= 0.9 and (is_plain or people >= _ENOUGH_TO_JUDGE_A_FILE)
    hint = " Or are they percentages of predicted?" if 30 <= middle <= 130 else ""
    why = f"this {whose}'s {name} (median {middle:.4g}) looks like {unit}"
    return (why, part.index[fits], hint) if unit and is_enough else None


def _likely_unit(name: str, value: float) -> tuple[float, str] | None:
    """What the unit is worth in which a value would be usual, and its name."""
    low, high = _USUAL.get(name, MEASURES[name].believable)
    floor = max(low, MEASURES[name].believable[0])
    if low <= value <= high or value <= 0:
        return None
    units = sorted(units_of(name).items(), key=lambda unit: abs(np.log(unit[0] / 0.09)))
    return next((unit for unit in units if unit[0] != 1 and floor <= value * unit[0] <= high), None)


def _impossible(name: str, value: float) -> str:
    low, high = MEASURES[name].believable
    return f"{name} is {value:g}, " + (
        "zero or less" if value <= 0 < low else f"outside {low:.3g} to {high:g}"
    )


def _why_odd(name: str, value: float) -> str:
    (low, high), unit = MEASURES[name].believable, _likely_unit(name, value)
    hint = f" It looks like {unit[1]}." if unit else ""
    if low <= value <= high:
        return f"{name} is {value:g}: very severe, or another unit.{hint}"
    return f"{_impossible(name, value)}, so it was left out.{hint}"


def _check_order(rows: pd.DataFrame, smaller: str, larger: str) -> Iterator[Finding]:
    """One of the two is wrong, or they are swapped. Nobody can tell which, so both go."""
    first, second = MEASURES[smaller], MEASURES[larger]
    if smaller in rows and larger in rows:
        wrong = (rows[smaller] > rows[larger] + 1e-9).to_numpy()
        wrong = wrong & counting(rows, smaller) & counting(rows, larger)
        template = f"{first.label} ({{:g}} L) is above {second.label} ({{:g}} L)"
        whys = _worded(rows, wrong, template, smaller, larger)
        code = f"{first.stem}_above_{second.stem}"
        message = whys + ", so both were left out. Are they swapped?"
        yield from _notes(rows, wrong, [smaller, larger], code, message)
        set_aside(rows, wrong, whys, code, [smaller, larger])


def _check_peak_flow(rows: pd.DataFrame, settings: Settings) -> Iterator[Finding]:
    """The peak of a blow cannot be below its mean flow in the first second. A very low one needs
    a forced volume beside it."""
    is_open = ~_in_settings(rows, "pef_l_s", settings)
    advice = "If it is that of a forced blow, set input.units.pef_l_s."
    if "fev1_l" in rows:
        low = is_open & counting(rows, "pef_l_s") & counting(rows, "fev1_l")
        low &= (rows.pef_l_s < 0.9 * rows.fev1_l).to_numpy()
        template = "PEF ({:g} L/s) is too low for an FEV1 of {:g} L"
        whys = _worded(rows, low, template, "pef_l_s", "fev1_l")
        message = whys + ", so it was left out. Is it that of quiet breathing?"
        yield from _notes(
            rows, low, ["pef_l_s", "fev1_l"], "impossible_value", message, advice=advice
        )
        set_aside(rows, low, whys, "impossible_value", ["pef_l_s"])
    low = is_open & counting(rows, "pef_l_s") & (rows.pef_l_s < _QUIET_PEAK_L_S).to_numpy()
    if low.any():
        forced = (
            rows[[x for x in measures_in(rows) if x.startswith(("fev", "fvc"))]].notna().any(axis=1)
        )
        low &= ~rows.file_id.isin(rows.file_id[forced].unique()).to_numpy()
        whys = _worded(rows, low, "PEF ({:g} L/s) may be that of quiet breathing", "pef_l_s")
        yield from _notes(
            rows,
            low,
            ["pef_l_s"],
            "doubtful_peak_flow",
            whys + ", so it was left out.",
            advice=advice,
        )
        set_aside(rows, low, whys, "doubtful_peak_flow", ["pef_l_s"])


def _in_settings(rows: pd.DataFrame, name: str, settings: Settings) -> Mask:
    """A unit in the settings is the study's word that such values are real."""
    codes, centres = pd.factorize(rows.centre)
    return np.array([name in settings.of(centre).input.units for centre in centres], bool)[codes]


def _worded(rows: pd.DataFrame, which: Mask, template: str, *names: str) -> pd.Series:
    texts = map(template.format, *(rows[name][which] for name in names))
    return pd.Series(texts, rows.index[which], "str").reindex(rows.index)


def _notes(
    rows: pd.DataFrame, which: Mask, measures: list[str], code: str, messages: Any, **details: Any
) -> Iterator[Finding]:
    if which.any():
        own = rows.loc[which, [*STAGE_KEY, "file_id", "line"]].assign(message=messages)
        places = zip(*(own[name].tolist() for name in own), strict=True)
        for (*where, message), values in zip(
            places, rows.loc[which, measures].to_numpy(), strict=True
        ):
            yield Finding(code, message, *where, about=(*measures, *values), **details)
