import numpy as np
import pytest

from pft_core.washout import WashoutOptions, ideal_lung_lci
from pft_core.washout.simulate import Lung
from tests.pft_core.washout.helpers import measured

EXAMPLE = {"frc_l": 3.0, "vt_l": 1.0, "airway_dead_space_l": 0.25}


@pytest.mark.parametrize(("equipment_l", "published"), [(0.015, 5.20), (0.05, 5.49)])
def test_the_papers_example(equipment_l, published):
    lci = ideal_lung_lci(**EXAMPLE, equipment_dead_space_l=equipment_l)
    assert lci == pytest.approx(published, abs=0.005)


def test_nothing_is_adjusted_at_the_common_dead_space():
    options = WashoutOptions(common_dead_space_l=0.05)
    _, test = measured(dead_space_pre_l=0.02, dead_space_post_l=0.03, options=options)
    assert test.lci_adjusted == pytest.approx(test.lci)


def test_adjustment_brings_two_centres_together():
    # LCI moves in steps of a breath, so many lung sizes are needed to see a few percent.
    lungs = [Lung(frc_l, airway_dead_space_l=0.25) for frc_l in np.linspace(2.5, 4.5, 60)]
    small, large = (
        [
            measured(lung, rate_hz=50, noise=0, irregularity=0, dead_space_post_l=post_l)[1]
            for lung in lungs
        ]
        for post_l in (0.015, 0.1)
    )
    reference = np.mean([test.lci for test in small])
    assert np.mean([test.lci for test in large]) > 1.025 * reference
    assert np.mean([test.lci_adjusted for test in large]) == pytest.approx(reference, rel=0.007)
