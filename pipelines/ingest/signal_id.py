"""`signal_id`: the name by which a recording is known, wherever it lies.

Decisions are stored under it for years, so its value for a recording must never change.
"""

import hashlib

import numpy as np

from pft_core.common import Floats
from pipelines.ingest.records import Recording

# For each kind, the first signal of each group that the recording has. Other signals are left out,
# so that it stays the same recording when its CO2 or mouth pressure is read later.
_DEFINING = {
    "blow": (("volume_l", "flow_l_s"),),
    "washout": (("flow_l_s",), ("sf6_pct", "n2_pct")),
    "loops": (("flow_l_s",), ("shift_volume_l",)),
}
_AT_BTPS = ("flow_l_s", "volume_l")


def signal_id(recording: Recording) -> str | None:
    """A hash of the samples as they were exported, to five decimals of our unit. It does not
    depend on the clock, the sign convention or the BTPS factor. None if there are no samples."""
    if not recording.signals:
        return None
    summary = hashlib.sha256(recording.kind.encode())
    for group in _DEFINING[recording.kind]:
        name = next(name for name in group if name in recording.signals)
        factor = recording.btps_factor if name in _AT_BTPS else 1.0
        summary.update(_whole_numbers(recording.signals[name], factor).data)
    return summary.hexdigest()[:24]


def _whole_numbers(samples: Floats, factor: float) -> np.ndarray:
    """In steps of 0.00001, and turned so that the first one that is not zero is positive."""
    # The odd offset keeps decimal values off the rounding boundary. `fmin` also replaces NaN.
    sizes = np.fmin(np.abs(samples) * (1e5 / factor) + 0.318, 1e18)
    steps = np.copysign(sizes, samples).astype("<i8")
    if len(steps) and steps[(steps != 0).argmax()] < 0:
        np.negative(steps, out=steps)
    return steps
