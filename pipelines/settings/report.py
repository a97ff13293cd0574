"""Settings of the nightly report. One that does not fit the data becomes a note there."""

from dataclasses import dataclass
from typing import Literal

from pipelines.settings.declare import setting


@dataclass(frozen=True)
class Comparison:
    measures: tuple[str, ...] = ()
    by: str | None = None
    where: str | None = None
    name: str | None = None


@dataclass(frozen=True)
class RocPlan:
    markers: tuple[str, ...] = ()
    case: str | None = None
    direction: (
        Literal["auto", "higher", "lower"] | tuple[Literal["auto", "higher", "lower"], ...]
    ) = "auto"
    where: str | None = None
    name: str | None = None


@dataclass(frozen=True)
class OverTime:
    measures: tuple[str, ...] = ()
    by: str | None = None
    where: str | None = None
    name: str | None = None
    covariates: tuple[str, ...] = ()
    reference: str | None = None


@dataclass(frozen=True)
class SlopePlan(OverTime):
    after_baseline: bool = False


@dataclass(frozen=True)
class ChangePlan(OverTime):
    baseline: str | None = None
    model: Literal["ancova", "mmrm"] = "ancova"


@dataclass(frozen=True)
class ReportSettings:
    group: str | None = setting(
        None,
        "The column of `visits` that splits Table 1 and the figures. Centre offsets are adjusted "
        "for it.",
        '"diagnosis"',
    )
    group_order: tuple[str, ...] = setting(
        (), "Groups to show first, in this order.", '["healthy", "asthma", "copd"]'
    )
    healthy: str | None = setting(
        None,
        "SQL that picks the people for the age regressions. Unset: everyone.",
        "\"diagnosis = 'healthy'\"",
    )
    ct_column: str | None = setting(
        None, "The covariate with %LAA-950, from 0 to 100, to judge ESI against.", '"laa950_pct"'
    )
    ct_where: str | None = setting(
        None, "SQL that picks the rows for that analysis.", "\"stage = 'post'\""
    )
    comparisons: tuple[Comparison, ...] = setting(
        (),
        "Comparisons of groups. Each has `measures`, and may have `by` (default: `group`), `where` "
        "and `name`.",
        '[{ measures = ["fev1_z", "lci"], by = "diagnosis" }]',
    )
    roc: tuple[RocPlan, ...] = setting(
        (),
        "ROC analyses. Each has `markers` and `case`, and may have `direction` (`higher`, `lower` "
        "or `auto`; or a list with one for each marker), `where` and `name`.",
        '[{ markers = ["esi", "fev1_fvc"], case = "diagnosis = \'copd\'" }]',
    )
    change: tuple[ChangePlan, ...] = setting(
        (),
        "Groups compared at each visit after the baseline. Each has `measures`, and may have `by` "
        "(default: `group`), `where`, `name`, `covariates`, `reference`, `baseline` and `model` "
        "(`ancova`, the default, or `mmrm`).",
        '[{ measures = ["fev1_l"], by = "arm", model = "mmrm" }]',
    )
    slopes: tuple[SlopePlan, ...] = setting(
        (),
        "Yearly changes, by a mixed model. Each has the keys of `change` but for `baseline` and "
        "`model`. `after_baseline = true` starts at the first visit on treatment.",
        '[{ measures = ["fev1_l"], by = "arm", covariates = ["sex"] }]',
    )
