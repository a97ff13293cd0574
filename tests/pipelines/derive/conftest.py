import pytest


@pytest.fixture(autouse=True)
def tables_only(no_report):
    """These tests are about the tables."""
