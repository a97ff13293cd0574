"""The log and the progress of a run. The terminal and Prefect's dashboard both listen to `logger`,
so nothing here may be given a path or a patient's data."""

import logging
from collections import Counter
from collections.abc import Iterable

logger = logging.getLogger("pft")
logger.setLevel(logging.DEBUG)
logger.propagate = False
log = logger.info


class Progress:
    """Counts finished work for each centre. Listeners find it as `progress` on a log record."""

    def __init__(self, title: str, centres: Iterable[str]) -> None:
        self.title, self.total, self.done = title, Counter(centres), Counter[str]()
        self.advance(())

    def advance(self, centres: Iterable[str]) -> None:
        self.done.update(centres)
        if self.total:
            logger.debug(self.title, extra={"progress": self})
