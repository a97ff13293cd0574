"""Settings of the nightly report."""

from dataclasses import dataclass

from pipelines.settings.declare import setting


@dataclass(frozen=True)
class ReportSettings:
    group: str | None = setting(None, "The column of `visits` that splits Table 1.", '"diagnosis"')
