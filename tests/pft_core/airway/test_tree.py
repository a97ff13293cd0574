import numpy as np
import pytest

from pft_core.airway.model import recoil_kpa, residual_volume_l
from pft_core.airway.tree import Tree, baseline_calibre, narrowing, percent_change
from pft_core.common import Sex


@pytest.mark.parametrize(
    ("table_ii", "delta_r", "delta_c"),
    [
        ((0.247, 7.8, 5.5), -57.1, 56.3),
        ((0.275, 11.5, 2.4), -62.8, 59.9),
        ((0.179, 7.6, 3.9), -44.0, 35.0),
    ],
)
def test_polaks_three_patients_get_the_changes_that_he_reports(table_ii, delta_r, delta_c):
    """The paper gives -44 to -64% and 34 to 64%; the decimals are from a separate calculation."""
    pre = Tree.scaled(1.0, 0.5 * narrowing(*table_ii)).resistance_and_compliance()
    post = Tree.scaled(1.0, np.full(24, 0.5)).resistance_and_compliance()
    assert percent_change(pre[0], post[0]).min() == pytest.approx(delta_r, abs=0.1)
    assert percent_change(pre[1], post[1]).max() == pytest.approx(delta_c, abs=0.1)


def test_resistance_and_compliance_of_the_trachea_follow_from_its_size():
    resistance, compliance = Tree.scaled(1.0, np.ones(24)).resistance_and_compliance()

    def area_cm2(cmh2o):
        return 2.37 * (1 - 0.118 * (1 + cmh2o * 0.011 / (10 * 0.118)) ** -10)

    poiseuille_pa_s_m3 = 8 * np.pi * 1.8e-5 * 0.12 / (area_cm2(5.0986) * 1e-4) ** 2
    ml_per_cmh2o = 12 * (area_cm2(5.1086) - area_cm2(5.0886)) / 0.02
    assert resistance[0] == pytest.approx(1.5 * poiseuille_pa_s_m3 / 1e6, rel=1e-4)
    assert compliance[0] == pytest.approx(ml_per_cmh2o / 1e3 / 0.0980665, rel=1e-4)


def test_the_neutral_sigmoid_leaves_the_tree_nearly_unscaled():
    assert baseline_calibre(-0.032, 0.836)[0] == pytest.approx(np.ones(24), abs=0.03)


def test_residual_volume_is_half_again_the_ecsc_prediction():
    assert residual_volume_l(Sex.MALE, 40, 180) == pytest.approx(1.5 * 2.008)
    assert residual_volume_l(Sex.FEMALE, 60, 160) == pytest.approx(1.5 * 1.856)


def test_recoil_is_linear_below_the_knee_and_logarithmic_above():
    recoil = recoil_kpa(np.array([[2.0, -0.2, 0.5]]), 4.0, np.array([4.0, 2.0, 0.0]))[0, 0]
    assert recoil == pytest.approx([0.1, 1.1, 1.1 + 1.1 * np.log(2.2 / 0.2)])
