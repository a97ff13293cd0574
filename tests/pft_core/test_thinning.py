import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pft_core.thinning import samples_to_draw


def missed(channel, kept):
    return np.abs(np.interp(np.arange(len(channel)), kept, channel[kept]) - channel).max()


@given(st.integers(1, 600), st.integers(0, 1000), st.floats(0.01, 5))
def test_lines_between_the_kept_samples_stay_within_each_tolerance(length, seed, tolerance):
    first, second = np.random.default_rng(seed).normal(size=(2, length)).cumsum(axis=1)
    kept = samples_to_draw((first, second), (tolerance, 2 * tolerance), 600, [length // 3])
    assert {0, length // 3, length - 1} <= set(kept)
    assert missed(first, kept) <= tolerance * 1.000001
    assert missed(second, kept) <= 2 * tolerance * 1.000001


def test_noise_neither_exceeds_the_limit_nor_hides_a_notch():
    time_s = np.arange(0, 30, 0.002)
    notch = np.exp(-(((time_s - 11.3) / 0.02) ** 2))
    flow = np.random.default_rng(1).normal(0, 0.03, len(time_s)) - notch
    kept = samples_to_draw((flow,), (0.02,), 300)
    assert len(kept) == 300
    assert missed(flow, kept) < 0.3
