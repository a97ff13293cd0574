import pytest


@pytest.fixture
def study(study, no_report):
    return study.settings("[airway]\nenabled = false")
