"""Why one stage exhales less than the other, when the calibre of its airways is not the reason."""

from collections.abc import Sequence

import numpy as np

from pft_core.airway.curves import Limb
from pft_core.common import Floats

CAUSES = np.array(
    [
        (0.0, 0.0, 0.0),  # air is trapped, or the blow stops sooner: only the end is missing
        (1.0, 0.0, 0.0),  # a shallower breath in: the start is missing
        (0.0, 1.0, 0.0),  # some lung is shut off, and the rest empties as fast through its airways
        (0.0, 1.0, 1.0),  # its airways are shut off with it, or the sensor reads low
    ]
)
"""How far each cause moves the start (of VC), shrinks the volumes and lowers the flows, for a
shortfall of 1. Any mixture is allowed."""
_IF_SLIGHT, _IF_LARGE = np.array([1, 1, 1, 2]) / 5, np.array([9, 1, 1, 1]) / 12
SLIGHT_SHORTFALL = 0.04


def likely_shares(shortfall: float) -> Floats:
    """How probable each cause is before the curves are seen.

    Any of them makes a slight difference. A large one is mostly trapped air, because an acceptable
    blow starts from full inflation and a calibrated sensor is within 3%.
    """
    slight = np.exp(-((shortfall / SLIGHT_SHORTFALL) ** 2) / 2)
    return slight * _IF_SLIGHT + (1 - slight) * _IF_LARGE


def shortfalls(limbs: Sequence[Limb]) -> Floats:
    """How much less each stage exhales than the larger, as a logarithm."""
    exhaled_l = np.array([limb.exhaled_l for limb in limbs])
    return np.log(exhaled_l.max() / exhaled_l)


def as_if_whole(volume_l: Floats, vc_l: float, moves: Floats) -> tuple[Floats, Floats]:
    """The volumes that the larger stage has exhaled at the same recoil, and its factor on flow.

    The last axis of `moves` is a row of `CAUSES` times the shortfall.
    """
    start, shrinking, lowering = moves[..., 0], moves[..., 1], moves[..., 2]
    return volume_l * np.exp(shrinking) - vc_l * np.expm1(-start), np.exp(lowering)
