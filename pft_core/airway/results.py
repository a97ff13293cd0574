"""What the airway response reports."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats

if TYPE_CHECKING:
    from pft_core.airway.model import Lung


class Status(StrEnum):
    """Only `ok` comes with a site. The next four keep their curves, if a fit was reached."""

    OK = "ok"
    SITE_UNDETERMINED = "site_undetermined"
    NO_RESPONSE = "no_response"
    POOR_FIT = "poor_fit"
    AT_BOUND = "at_bound"
    CHILD = "child"
    MISSING_DEMOGRAPHICS = "missing_demographics"
    MISSING_STAGE = "missing_stage"
    UNUSABLE_CURVES = "unusable_curves"


class Direction(StrEnum):
    """What the airways did between pre and post."""

    DILATION = "dilation"
    CONSTRICTION = "constriction"


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Generation:
    """One airway generation at a transmural pressure of 0.5 kPa. Changes are post against pre."""

    generation: int
    r_pre_kpa_s_l: float
    r_post_kpa_s_l: float
    c_pre_l_kpa: float
    c_post_l_kpa: float
    delta_r_pct: Estimate
    delta_c_pct: Estimate
    reliable: bool
    """False nearer the mouth than every flow-limiting site, where the curves say nothing."""


@dataclass(frozen=True, eq=False)
class StageFit:
    """The mean descending limb of one stage at 100 expired volumes, and the model's."""

    blows: int
    volume_l: Floats
    flow_l_s: Floats
    fitted_flow_l_s: Floats
    limiting_generation: NDArray[np.int64]
    """-1 where effort limits the flow, not an airway."""
    fit_error: float
    """RMS difference of the two flows, as a fraction of this stage's PEF."""


@dataclass(frozen=True, eq=False)
class AirwayResponse:
    """The response of one visit. Whatever cannot be trusted is None, and `reason` says why."""

    status: Status
    reason: str | None = None
    direction: Direction | None = None
    ps: Estimate | None = None
    """Degree: the fraction of calibre that the narrower state lacks at generation `pg`."""
    pg: Estimate | None = None
    """Site: the generation that changed most."""
    pw: Estimate | None = None
    """Width of the change, in generations."""
    generations: tuple[Generation, ...] = ()
    lung: "Lung | None" = None
    """The more dilated state; given if it fits well and lies within the search range."""
    vc_l: float | None = None
    pre: StageFit | None = None
    post: StageFit | None = None
    delta_r_total_pct: Estimate | None = None
    """Change in the resistance of generations 0-16 together. It needs no site and no significant
    response, only a model that follows both curves."""
    delta_vc_l: float | None = None
    """The largest volume exhaled after, less that before. None if a stage is only usable."""
    caution: str | None = None
    """Why the result deserves less trust than its status says."""
