"""From the fitted model to the index."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError
from pft_core.esi.model import fit_model, free_fit_r2, within

_LIMB = np.linspace(0, 1, 100)


@dataclass(frozen=True)
class EsiOptions:
    aspect: float = field(
        default=3.0, metadata={"doc": "The slope is divided by this before it becomes an angle."}
    )
    min_r2: float = field(
        default=0.8,
        metadata={"doc": "A curve gets no ESI if even a fit free of the peak has a lower R²."},
    )

    def __post_init__(self) -> None:
        if not self.aspect > 0:
            raise ValueError("aspect must be above 0")


DEFAULTS = EsiOptions()


@dataclass(frozen=True)
class Esi:
    """The coefficients apply to flow over PEF, with volume from 0 at PEF to 1 at FVC."""

    esi: float
    slope: float
    angle_deg: float
    a1: float
    a2: float
    a3: float
    vf_l: float
    """Exhaled volume at which the slope was taken."""
    has_inflection: bool
    r2: float


def esi_from_curve(volume_l: ArrayLike, flow_l_s: ArrayLike, options: EsiOptions = DEFAULTS) -> Esi:
    """ESI of a forced expiration, 0 to 10. Higher is more scooped; a bulge scores near 0.

    Volume must not decrease. Anything before peak flow is left out.
    """
    volume, flow = np.asarray(volume_l, dtype=float), np.asarray(flow_l_s, dtype=float)
    peak = int(flow.argmax())
    volume, flow = volume[peak:], flow[peak:]
    if len(volume) < 5 or not (flow[0] > 0 and volume[-1] > volume[0] and flow.min() < flow[0]):
        raise UnmeasurableError("no_descending_limb", "the curve has no descending limb")
    if not (volume[1:] >= volume[:-1]).all():
        raise ValueError("volume_l must not decrease")
    limb_l = volume[-1] - volume[0]
    limb = np.interp(_LIMB, (volume - volume[0]) / limb_l, flow / flow[0])
    a1, a3, r2 = fit_model(limb[None])
    vf, slope = _steepest_point(a1, a3)
    # A narrow spike costs the fit through the peak much of its R², and must not lose its index.
    follows = r2[0] >= options.min_r2 or free_fit_r2(limb) >= options.min_r2
    if not (follows and slope[0] > 0):
        raise UnmeasurableError("poor_fit", f"the ESI model fits the curve poorly (R² {r2[0]:.2f})")
    return Esi(
        esi=float(_index(a1, a3, options)[0]),
        slope=float(slope[0]),
        angle_deg=float(_angle_deg(slope, options)[0]),
        a1=float(a1[0]),
        a2=1.0,
        a3=float(a3[0]),
        vf_l=float(volume[0] + vf[0] * limb_l),
        has_inflection=bool(vf[0] < 1),
        r2=float(r2[0]),
    )


def esi_five_point(
    pef: ArrayLike,
    fef25: ArrayLike,
    fef50: ArrayLike,
    fef75: ArrayLike,
    options: EsiOptions = DEFAULTS,
) -> Floats:
    """ESI from four flows and the zero at FVC, for arrays of subjects.

    NaN where a flow is missing, not positive, or higher than the one before it.
    """
    given = np.column_stack(np.broadcast_arrays(*np.atleast_1d(pef, fef25, fef50, fef75)))
    flows = np.column_stack([given.astype(float), np.zeros(len(given))])
    with np.errstate(invalid="ignore"):
        valid = np.isfinite(flows).all(1) & (flows[:, 3] > 0) & (np.diff(flows) <= 0).all(1)
    esi = np.full(len(flows), np.nan)
    # In blocks, as the scan holds hundreds of candidates for every subject.
    positions = valid.nonzero()[0]
    for rows in (positions[start : start + 2000] for start in range(0, len(positions), 2000)):
        a1, a3, _ = fit_model(flows[rows] / flows[rows, :1])
        esi[rows] = _index(a1, a3, options)
    return esi


def _steepest_point(a1: Floats, a3: Floats) -> tuple[Floats, Floats]:
    """The inflection point and the fall of the curve there; the limb's end if it lies beyond."""
    vf = np.sqrt(1 / np.maximum(3 * a3, 1.0))
    return vf, 2 * vf * (a1 + a3) / (1 + a3 * vf**2) ** 2


def _angle_deg(slope: Floats, options: EsiOptions) -> Floats:
    return np.degrees(np.arctan(slope / options.aspect))


def _index(a1: Floats, a3: Floats, options: EsiOptions) -> Floats:
    """Below a3 = 1 the slope grows again, but with the bulge, which is no scoop. So there the
    index fades to zero from its value at a3 = 1. Keeping the fitted a1 avoids a step."""
    slope = _steepest_point(a1, np.maximum(a3, 1.0))[1]
    return within((_angle_deg(slope, options) - 20) / 6, 0, 10) * within(a3, 0, 1)
