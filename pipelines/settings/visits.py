"""The schedule of a study's visits, and the checks across them."""

from dataclasses import dataclass

from pipelines.settings.declare import require, setting

_USUAL_WINDOW_DAYS, _MOST_DAYS = 7, 40_000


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
    days: dict[str, int] = setting(
        {},
        "The planned day of each visit, counted from the baseline. A visit that is overdue or out "
        "of its window is then a finding.",
        '{ "week 12" = 84, "week 24" = 168 }',
    )
    window_days: int | dict[str, int] = setting(
        _USUAL_WINDOW_DAYS,
        "How many days early or late a planned visit may be: one number, or one for each visit.",
    )
    check_identity: bool = setting(
        True, "Withhold a test whose sex, age or enrolling centre seems to be someone else's."
    )

    def window(self, visit: str) -> int:
        own = self.window_days
        return own.get(visit, _USUAL_WINDOW_DAYS) if isinstance(own, dict) else own

    def __post_init__(self) -> None:
        named = self.window_days if isinstance(self.window_days, dict) else {}
        require(named.keys() <= self.days.keys(), "window_days names a visit that days does not")
        windows = [self.window(visit) for visit in ("", *self.days)]
        require(all(0 <= x <= _MOST_DAYS for x in windows), "window_days is 0 to 40,000")
        require(all(abs(x) <= _MOST_DAYS for x in self.days.values()), "days is at most 40,000")
        require(len(set(self.order)) == len(self.order), "order names a visit twice")
