"""Synthetic visits for the airway tests."""

from pft_core.airway import plausible_lung, simulate_blow
from pft_core.common import Sex

MAN = {"sex": Sex.MALE, "age": 45.0, "height_cm": 175.0}
LUNG = plausible_lung(**MAN, vc_l=4.7, severity=0.2)


def blows(response=None, *, lung=LUNG, count=3, variation=1.0, seed=0):
    """Flow-volume curves sampled in time, as a spirometer gives them."""
    made = (
        simulate_blow(lung, response, variation=variation, noise_l_s=0.01, seed=100 * seed + index)
        for index in range(count)
    )
    return [(blow.volume_l, blow.flow_l_s) for blow in made]
