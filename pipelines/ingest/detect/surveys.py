"""Layouts that are known by their columns alone, and so bring their own profile."""

import tomllib
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from pipelines.common.errors import RejectedError
from pipelines.common.resources import CONFIG
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary
from pipelines.settings.input import InputSettings

PROFILE = CONFIG / "profiles" / "nhanes_raw.toml"
MARK = "spxraw"
_NEEDED = {"stage": "SPATTYPE", "btps_factor": "SPAFACT"}


def is_survey(header: Iterable[str]) -> bool:
    return MARK in map(str.casefold, header)


def survey_vocabulary(vocabulary: Vocabulary) -> Vocabulary:
    """The codebook fixes rate, sign and unit. The centre's column map and codes still count."""
    own, fixed = vocabulary.settings, _profile()
    return Vocabulary(
        replace(
            own,
            columns=fixed.columns | own.columns,
            units={name: unit for name, unit in own.units.items() if name != "volume_l"},
            flow_sign=fixed.flow_sign,
            sampling_rate_hz=fixed.sampling_rate_hz,
            volume_increments=fixed.volume_increments,
        )
    )


def require_columns(header: list[str], labels: list[Label | None], settings: InputSettings) -> None:
    """Without them, a survey's curves would look fine and mean something else."""
    if not is_survey(header):
        return
    present = {label.quantity for label in labels if label}
    present |= {"btps_factor"} if settings.btps_factor != 1 else set()
    for quantity, column in _NEEDED.items():
        if quantity not in present:
            message = f"NHANES curves cannot be used without {column}. Keep that column"
            raise RejectedError("missing_column", message)


@cache
def _profile() -> InputSettings:
    return InputSettings(**tomllib.loads(PROFILE.read_text(encoding="utf-8"))["input"])
