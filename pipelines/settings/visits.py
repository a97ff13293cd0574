"""The schedule of a study's visits."""

from dataclasses import dataclass

from pipelines.settings.declare import require, setting


@dataclass(frozen=True)
class VisitSettings:
    baseline: str | None = setting(
        None,
        "The visit that change is measured from. Unset: the one called baseline, else the first "
        "that is not screening or run-in.",
        '"v2"',
    )
    order: tuple[str, ...] = setting(
        (), "The visits in their order. Unset: by labels and dates.", '["v1", "v2", "week 12"]'
    )

    def __post_init__(self) -> None:
        require(len(set(self.order)) == len(self.order), "order names a visit twice")
