"""Layouts that are known by their columns alone, and so bring their own profile."""

import tomllib
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from itertools import islice

from pipelines.common.errors import RejectedError
from pipelines.common.resources import CONFIG
from pipelines.ingest.formats.grid import Grid
from pipelines.settings.input import InputSettings

PROFILE = CONFIG / "profiles" / "nhanes_raw.toml"
_MARK = "spxraw"
_NEEDED = {"stage": "SPATTYPE", "btps_factor": "SPAFACT"}


def is_survey(grid: Grid) -> bool:
    if grid.text is not None and _MARK.encode() not in grid.text[:4096].lower():
        return False
    # Below a title, a line of two cells may only name the source.
    return any(
        len(cells) > 1 + bool(at) and _MARK in map(str.casefold, cells)
        for at, splits in enumerate(islice(grid.top(), 20))
        for delimiter, cells in splits.items()
        if delimiter != " "
    )


def survey_settings(own: InputSettings) -> InputSettings:
    """The codebook fixes rate, sign and unit. The centre's column map and codes still count."""
    fixed = _profile()
    return replace(
        own,
        columns=fixed.columns | own.columns,
        units={name: unit for name, unit in own.units.items() if name != "volume_l"},
        flow_sign=fixed.flow_sign,
        sampling_rate_hz=fixed.sampling_rate_hz,
        volume_increments=fixed.volume_increments,
    )


def require_columns(meanings: Collection[str], settings: InputSettings) -> None:
    """Without them, a survey's curves would look fine and mean something else."""
    for quantity, column in _NEEDED.items():
        if quantity not in meanings and not (
            quantity == "btps_factor" and settings.btps_factor != 1
        ):
            message = f"NHANES curves cannot be used without {column}. Keep that column"
            raise RejectedError("missing_column", message)


@cache
def _profile() -> InputSettings:
    return InputSettings(**tomllib.loads(PROFILE.read_text(encoding="utf-8"))["input"])
