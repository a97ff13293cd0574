import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.reference import kraemer

MAN = {"sex": "male", "age": 45, "frc_pleth_l": 3.0, "vt_l": 0.9, "ti_s": 1.3}
BOY = {"sex": "male", "age": 8, "frc_pleth_l": 1.3, "vt_l": 0.4, "ti_s": 1.1}


@pytest.mark.parametrize(
    ("subject", "expected"),
    [
        (MAN, (1.1115, 0.6058, 1.6507)),
        (MAN | {"sex": "female"}, (1.1305, 0.6414, 1.5590)),
        (BOY, (0.3457, 0.5151, 1.9414)),
    ],
)
def test_check_rows(subject, expected):
    measures = ("swob_kpa_l2", "sreff_kpa_s", "sgeff_per_kpa_s")
    predicted = [kraemer(measure, 1, **subject).predicted[0] for measure in measures]
    assert predicted == pytest.approx(expected, abs=5e-5)


@given(sreff=st.floats(0.1, 10))
def test_z_of_sgeff_is_minus_z_of_sreff(sreff):
    z = kraemer("sreff_kpa_s", sreff, **MAN).z
    assert kraemer("sgeff_per_kpa_s", 1 / sreff, **MAN).z == pytest.approx(-z, abs=1e-9)


def test_measured_swob_hides_part_of_a_tripled_resistance():
    tripled = ("sreff_kpa_s", 3 * 0.6058)
    assert kraemer(*tripled, **MAN).z[0] == pytest.approx(8.6, abs=0.05)
    hidden = kraemer(*tripled, **MAN, measured_swob_kpa_l2=3 * 1.1115)
    assert hidden.z[0] == pytest.approx(5.0, abs=0.05)


@pytest.mark.parametrize(
    ("value", "change", "named"),
    [
        (1, {"ti_s": None}, "ti_s is missing"),
        (1, {"age": 83.3}, "age is outside 0.5 to 83.2"),
        (1, {"vt_l": 0}, "vt_l is zero or less"),
        (0, {}, "the value is zero or less"),
    ],
)
def test_null_z_names_its_cause(value, change, named):
    scores = kraemer("sreff_kpa_s", value, **MAN | change)
    assert np.isnan(scores.z[0])
    assert scores.reason[0] == named
