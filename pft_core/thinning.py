"""Chooses the few samples of a recording that are enough to draw it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats

_FIRST_POINTS = 24


def samples_to_draw(
    channels: Sequence[Floats],
    tolerances: Sequence[float | Floats],
    most: int,
    wanted: Sequence[int] = (),
) -> NDArray[np.intp]:
    """Sample numbers between which straight lines miss no channel by more than its tolerance.

    Each round adds the worst sample of every stretch that is still too far off, so a brief cough
    gets many points and a plateau few. Where noise would need more than `most` points, the
    stretches that are furthest off get them.
    """
    every = np.arange(len(channels[0]), dtype=float)
    is_kept = np.zeros(len(every), dtype=bool)
    is_kept[:: len(every) // _FIRST_POINTS + 1] = is_kept[[-1, *wanted]] = True
    while True:
        kept = is_kept.nonzero()[0]
        missed = np.zeros(len(every))
        for channel, tolerance in zip(channels, tolerances, strict=True):
            drawn = np.interp(every, kept, channel[kept])
            np.maximum(missed, np.abs(drawn - channel) / tolerance, out=missed)
        worst = np.maximum.reduceat(missed, kept)
        room = most - len(kept)
        if worst.max() <= 1 or room <= 0:
            return kept
        # A round takes at most half of the room, so that noise cannot use it up before a notch
        # has had the several rounds that it needs.
        chosen = np.argsort(-worst, kind="stable")[
            : min((worst > 1).sum(), max(room // 2, 4), room)
        ]
        stretch = is_kept.cumsum() - 1
        sought = np.full(len(kept), np.inf)
        sought[chosen] = worst[chosen]
        found = (missed == sought[stretch]).nonzero()[0]
        is_kept[found[np.diff(stretch[found], prepend=-1) > 0]] = True
