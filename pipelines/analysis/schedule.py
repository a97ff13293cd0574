"""The order of a study's visits, and which of them is its baseline."""

import json
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from typing import Any

from pipelines.common.errors import UsageError
from pipelines.common.ordering import BASELINE, RUN_IN, in_time, likely_baseline, says_when
from pipelines.common.wording import suggestion
from pipelines.store.results import Results, fetch

# With more labels than this they are dates or serial numbers, which order themselves.
_MOST_LABELS_TO_DATE = 100


def stored_settings(results: Results) -> dict[str, Any]:
    ((stored,),) = fetch(results, "select arg_max(settings, run_id) from runs")[1]
    return dict(json.loads(stored or "{}"))


class Schedule:
    """From `[visits]` as the run stored it; else from dates and ages; else from the labels."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self.settings = stored_settings(results)
        self._named = self.settings.get("visits", {})
        self._labels = sorted(
            (label for (label,) in fetch(results, "select distinct visit from visits")[1]),
            key=in_time,
        )

    @cached_property
    def order(self) -> list[str]:
        """Visits that `order` leaves out follow the last listed one that they come after."""
        listed = [label for label in self._named.get("order", ()) if label in self._labels]
        if len(listed) == len(self._labels):
            return listed
        position = {label: at for at, label in reversed(list(enumerate(listed)))}
        places, latest = {}, -1
        for label in self._by_time():
            latest = max(latest, position.get(label, -1))
            places[label] = position.get(label, latest), label not in position
        return sorted(places, key=places.__getitem__)

    def before_named_baseline(self) -> list[str]:
        named = self._named.get("baseline")
        return self.order[: self.order.index(named)] if named in self._labels else []

    def baseline(self, asked: str | None = None) -> str:
        if (named := asked or self._named.get("baseline")) is not None:
            if named not in self._labels:
                raise UsageError(
                    f"Nobody has the baseline visit '{named}'.{suggestion(named, self._labels)}"
                )
            return named
        called_so = [label for label in self.order if BASELINE.search(label.casefold())]
        on_study = [label for label in self.order if not RUN_IN.search(label.casefold())]
        first = likely_baseline(self.order)
        others = set(on_study) - {first}
        unplaced = not all(map(says_when, (first, *others)))
        known = called_so or first in self._named.get("order", ())
        if others and unplaced and not known and not any(a == first for a, _ in self._precedes):
            raise UsageError(
                "Neither dates nor labels tell which visit is the baseline. Name it with "
                "--baseline, or as baseline under [visits] in study.toml."
            )
        return first

    @cached_property
    def _precedes(self) -> set[tuple[str, str]]:
        """Pairs of labels, of which the first came first for most people who had both."""
        if not 1 < len(self._labels) <= _MOST_LABELS_TO_DATE:
            return set()
        _, pairs = fetch(
            self._results,
            "with days as (select distinct centre, subject, visit, visit_date, age from visits)"
            " select a.visit, b.visit from days as a join days as b using (centre, subject)"
            " group by all having sum(sign(coalesce(b.visit_date - a.visit_date, b.age - a.age)))"
            " > 0",
        )
        return set(pairs)

    def _by_time(self) -> list[str]:
        """Labels that say when they are need no dates, which a typing error could turn round."""
        if all(map(says_when, self._labels)):
            return self._labels
        sorter = TopologicalSorter[str](dict.fromkeys(self._labels, ()))
        for earlier, later in self._precedes:
            sorter.add(later, earlier)
        try:
            sorter.prepare()
        except CycleError:
            return self._labels
        order: list[str] = []
        ready: list[tuple[tuple[Any, ...], str]] = []
        while sorter.is_active():
            for label in sorter.get_ready():
                heappush(ready, (in_time(label), label))
            order.append(heappop(ready)[1])
            sorter.done(order[-1])
        return order
