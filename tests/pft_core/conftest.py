import pytest

from benchmarks import spirometry_accuracy


@pytest.fixture(scope="session")
def real_blow_signals(real_data):
    return spirometry_accuracy.real_blows(real_data)


@pytest.fixture(scope="session")
def real_blows(real_blow_signals):
    return {name: spirometry_accuracy.measure(**each) for name, each in real_blow_signals.items()}
