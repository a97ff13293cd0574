"""The cohort report and the subject pages."""

from pathlib import Path


def write_nightly_report(study: Path, unchanged: bool) -> Path | None:
    return None
