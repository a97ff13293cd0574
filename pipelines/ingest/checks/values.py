"""The `reported` table: every value that a centre or device gave, and whether it is believed."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
import pandera.pandas as pandera

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding, Fix, Severity
from pipelines.common.validation import failures
from pipelines.ingest.checks.trials import judge_trials
from pipelines.ingest.link.catalogue import Catalogue, Owner
from pipelines.ingest.records import Value
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

TRIAL_KEY = [*STAGE_KEY, "file_id", "trial"]
_CMH2O = 0.0980665
# The units that a value may really be in, with what one of them is worth.
_MISTAKEN_UNITS = {
    "L": {"mL": 0.001},
    "L/s": {"L/min": 1 / 60, "mL/s": 0.001},
    "s": {"ms": 0.001},
    "fraction": {"%": 0.01},
    "kPa·s": {"cmH2O*s": _CMH2O},
    "kPa·s/L": {"cmH2O*s/L": _CMH2O},
    "kPa·L²": {"cmH2O*L2": _CMH2O},
    "mmol/(min·kPa)": {"mL/min/mmHg": 1 / 2.986},
    "mmol/(min·kPa·L)": {"mL/min/mmHg/L": 1 / 2.986},
    "1/(kPa·s)": {"1/(cmH2O*s)": 1 / _CMH2O},
}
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
_PERCENTAGES = (30, 130)
_QUIET_PEAK_L_S = 1.0
_MAY_ROUND_TO_ZERO = ("fef75_l_s", "fef25_75_l_s")
_ENOUGH_TO_JUDGE_A_CENTRE, _ENOUGH_TO_JUDGE_A_FILE = 5, 3
_CANNOT_EXCEED = (("fev1_l", "fvc_l"), ("rv_l", "tlc_l"), ("frc_pleth_l", "tlc_l"))


def reported_values(catalogue: Catalogue, settings: Settings) -> tuple[Catalogue, pd.DataFrame]:
    """The values, and the catalogue with what they show."""
    columns = [*TRIAL_KEY, "line", "measure", "value", "number", "reason", "only_usable"]
    values = pd.DataFrame(_each_value(catalogue), columns=columns)
    values = values.astype(
        dict.fromkeys(columns, "str")
        | {"trial": int, "line": int, "value": float, "only_usable": bool}
    )
    findings = [*catalogue.findings, *_without_accepted_trial(values)]
    zero_flow = values.reason.isna() & (values.value == 0) & values.measure.isin(_MAY_ROUND_TO_ZERO)
    for row in values[zero_flow].itertuples():
        message = (
            f"{row.measure} is 0. It was kept, but gets no z-score. If 0 stands for missing, list "
            "it in input.missing."
        )
        _note(findings, "warning", "zero_flow", message, row)
    for measure, group in values[~zero_flow & values.reason.isna()].groupby("measure"):
        group = _without_signed_columns(values, group, settings, findings)
        if group.empty:
            continue
        believable = pandera.Column(checks=pandera.Check.in_range(*MEASURES[measure].believable))
        impossible = [
            row for row, _, _ in failures(pandera.DataFrameSchema({"value": believable}), group)
        ]
        _check_units(values, group, pd.Index(impossible, dtype=int), settings, findings)
    for smaller, larger in _CANNOT_EXCEED:
        _check_order(values, smaller, larger, findings)
    _check_peak_flow(values, settings, findings)
    values["reason"], doubts = judge_trials(values, catalogue.files, settings)
    values = values.drop(columns="number").assign(included=values.reason.isna())
    repeat = Refusal("duplicate_table", "all of its rows are in other files too", "ignored")
    used = set(values.file_id.unique())
    files = {
        key: x.refused(repeat) if (x.kind, x.status) == ("table", "ok") and key not in used else x
        for key, x in catalogue.files.items()
    }
    return replace(catalogue, files=files, findings=findings + doubts), values


def _each_value(catalogue: Catalogue) -> list[tuple[object, ...]]:
    values: list[tuple[object, ...]] = []
    trials: Counter[tuple[str, ...]] = Counter()
    first_sent_in: dict[tuple[object, ...], str] = {}
    for owner, file_id, row in catalogue.rows:
        who, from_table = owner[:3], catalogue.files[file_id].kind == "table"
        by_trial: dict[tuple[str, str | None], dict[str, Value]] = {}
        for value in row.values:
            trial = by_trial.setdefault((value.stage or owner.stage, value.trial), {})
            trial.setdefault(value.measure, value)
        for (stage, _), measures in by_trial.items():
            content = (
                *who,
                stage,
                *sorted(
                    (x.measure, x.value, x.left_out or "", x.only_usable) for x in measures.values()
                ),
            )
            # Centres resend their whole table as it grows; a repeated trial would shift a median.
            if from_table and first_sent_in.setdefault(content, file_id) != file_id:
                continue
            trials[*who, stage, file_id] += 1
            key = (*who, stage, file_id, trials[*who, stage, file_id], row.line)
            values += [key + value[1:] for value in measures.values()]
    return values


def _without_signed_columns(
    values: pd.DataFrame, group: pd.DataFrame, settings: Settings, findings: list[Finding]
) -> pd.DataFrame:
    """Z-scores or changes under a measure's label. Their positive values would pass for it."""
    negative = group[(group.value < 0) & (group.value % 1 != 0)]
    if negative.empty or (measure := MEASURES[group.measure.iloc[0]]).believable[0] < 0:
        return group
    for (centre, file_id), signed in negative.groupby(["centre", "file_id"]):
        column = group[(group.centre == centre) & (group.file_id == file_id)]
        is_confirmed = measure.name in settings.of(centre).input.units
        if signed.value.nunique() > 1 and len(signed) >= len(column) / 5 and not is_confirmed:
            why = f"this file's {measure.name} is often negative, as z-scores or changes are"
            values.loc[column.index, "reason"] = why
            message = (
                f'{why}, so it was left out. Set that column to "ignore" in input.columns, or '
                f"set input.units.{measure.name} if the other values are real."
            )
            findings.append(Finding("column_unit", message, centre, file_id=file_id))
            group = group.drop(column.index)
    return group


def _check_units(
    values: pd.DataFrame,
    group: pd.DataFrame,
    impossible: pd.Index,
    settings: Settings,
    findings: list[Finding],
) -> None:
    measure = MEASURES[group.measure.iloc[0]]
    low, high = measure.believable
    usual = _USUAL.get(measure.name, measure.believable)
    # A unit in the settings is the study's word that such values are real.
    confirmed = [x for x in group.centre.unique() if measure.name in settings.of(x).input.units]
    unusual = ~group.value.between(*usual) & ~group.centre.isin(confirmed)
    doubtful = group.index[unusual].union(impossible)
    for centre in group.centre[doubtful].unique():
        own = group[group.centre == centre]
        # The centre as a whole, then each file's column.
        for file_id, part in [] if centre in confirmed else [(None, own), *own.groupby("file_id")]:
            unit = _likely_unit(measure.name, part.value.median())
            worth = _MISTAKEN_UNITS[measure.unit][unit] if unit else 0
            if file_id is None:
                is_wrong = unit and part.subject.nunique() >= _ENOUGH_TO_JUDGE_A_CENTRE
            else:
                is_plain = len(part) > 1 and len(part.index.intersection(impossible))
                is_wrong = (part.value * worth).between(low, high).mean() >= 0.9 and (
                    is_plain or part.subject.nunique() >= _ENOUGH_TO_JUDGE_A_FILE
                )
            if not is_wrong:
                continue
            whose, middle = "file" if file_id else "centre", part.value.median()
            why = f"this {whose}'s {measure.name} (median {middle:.4g}) looks like {unit}"
            values.loc[part.index, "reason"] = why
            message = (
                f"{why}, so it was left out. Set input.units.{measure.name} = "
                f'"{unit}" if it is, or to the stated unit if the values are real.'
            )
            if may_be_percent := bool(_PERCENTAGES[0] <= middle <= _PERCENTAGES[1]):
                message += ' If they are percentages of predicted, "ignore" it in input.columns.'
            scope = "this holds for all of the centre's files"
            fix = Fix("input.units", measure.name, f'"{unit}"', scope, is_guess=may_be_percent)
            if file_id:
                findings.append(
                    Finding("column_unit", message, centre, file_id=file_id, fixes=(fix,))
                )
            else:
                findings.append(Finding("centre_unit", message, centre, fixes=(fix,)))
                break
        own = own[values.reason[own.index].isna()]
        for row in own.loc[own.index.intersection(doubtful)].itertuples():
            unit = _likely_unit(measure.name, row.value)
            hint = (
                f" It looks like {unit}: if so, say it in the label or in input.units."
                if unit
                else ""
            )
            if row.Index in impossible:
                how = "zero or less" if row.value <= 0 < low else f"outside {low:.3g} to {high:g}"
                values.loc[row.Index, "reason"] = why = f"{measure.name} is {row.value:g}, {how}"
                _note(
                    findings, "error", "impossible_value", f"{why}, so it was left out.{hint}", row
                )
            else:
                message = f"{measure.name} is {row.value:g}: very severe, or another unit.{hint}"
                _note(findings, "warning", "doubtful_unit", message, row)


def _likely_unit(name: str, value: float) -> str | None:
    low, high = _USUAL.get(name, MEASURES[name].believable)
    if low <= value <= high or value <= 0:
        return None
    units = _MISTAKEN_UNITS.get(MEASURES[name].unit, {})
    floor = max(low, MEASURES[name].believable[0])
    return next((unit for unit, worth in units.items() if floor <= value * worth <= high), None)


def _check_order(values: pd.DataFrame, smaller: str, larger: str, findings: list[Finding]) -> None:
    """One of the two is wrong, or they are swapped. Nobody can tell which, so both go."""
    believed = values[values.reason.isna()].reset_index(names="row")
    pairs = believed[believed.measure == smaller].merge(
        believed.loc[believed.measure == larger, [*TRIAL_KEY, "value", "row"]],
        on=TRIAL_KEY,
        suffixes=("", "_larger"),
    )
    first, second = MEASURES[smaller], MEASURES[larger]
    for pair in pairs[pairs.value > pairs.value_larger + 1e-9].itertuples():
        why = f"{first.label} ({pair.value:g} L) is above {second.label} ({pair.value_larger:g} L)"
        values.loc[[pair.row, pair.row_larger], "reason"] = why
        message = f"{why}, so both were left out. Are they swapped?"
        _note(findings, "error", f"{first.stem}_above_{second.stem}", message, pair)


def _check_peak_flow(values: pd.DataFrame, settings: Settings, findings: list[Finding]) -> None:
    """The peak of a blow cannot be below its mean flow in the first second. A very low one needs
    a forced volume beside it."""
    believed = values[values.reason.isna()].reset_index(names="row")
    pairs = believed[believed.measure == "pef_l_s"].merge(
        believed.loc[believed.measure == "fev1_l", [*TRIAL_KEY, "value"]],
        on=TRIAL_KEY,
        suffixes=("", "_fev1"),
    )
    for pair in pairs[pairs.value < 0.9 * pairs.value_fev1].itertuples():
        why = f"PEF ({pair.value:g} L/s) is too low for an FEV1 of {pair.value_fev1:g} L"
        values.loc[pair.row, "reason"] = why
        message = f"{why}, so it was left out. Is it that of quiet breathing?"
        _note(findings, "error", "impossible_value", message, pair)
    low = believed[(believed.measure == "pef_l_s") & (believed.value < _QUIET_PEAK_L_S)]
    if len(low):
        forced = values[values.measure.str.match("fev|fvc")]
        for row in low[~low.file_id.isin(forced.file_id)].itertuples():
            if "pef_l_s" not in settings.of(row.centre).input.units:
                why = f"PEF ({row.value:g} L/s) may be that of quiet breathing"
                values.loc[row.row, "reason"] = why
                message = f"{why}, so it was left out. If it is forced, set input.units.pef_l_s."
                _note(findings, "error", "doubtful_peak_flow", message, row)


def _without_accepted_trial(values: pd.DataFrame) -> Iterator[Finding]:
    rejected = values[values.reason.str.endswith("as rejected", na=False)]
    if len(rejected):
        key = [*STAGE_KEY, "measure"]
        counting = pd.MultiIndex.from_frame(values.drop(rejected.index)[key])
        lost = rejected[~pd.MultiIndex.from_frame(rejected[key]).isin(counting)]
        for owner, own in lost.groupby(list(STAGE_KEY)):
            names = ", ".join(MEASURES[name].label for name in own.measure.unique())
            message = (
                f"there is no {names}, as {own.reason.iloc[0]}, and no other counts. If that "
                'column is no verdict, set it to "ignore" in input.columns.'
            )
            yield Finding("no_accepted_trial", message, *Owner(*owner), own.file_id.iloc[0])


def _note(
    findings: list[Finding], severity: Severity, code: str, message: str, row: object
) -> None:
    where = {key: getattr(row, key) for key in (*STAGE_KEY, "file_id", "line")}
    findings.append(Finding(code, message, **where, severity=severity))
