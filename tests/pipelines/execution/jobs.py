"""Jobs that misbehave, importable by worker processes."""

import os
import time
from dataclasses import dataclass

from pipelines.execution.jobs import VisitJob


@dataclass
class Job:
    does: str

    def __call__(self):
        if self.does == "die":
            os._exit(1)
        if self.does == "hang":
            time.sleep(600)
        if self.does == "raise":
            raise ValueError("Secretname")
        return self.does


class DyingVisitJob(VisitJob):
    def __call__(self):
        if (self.key[1], self.method) == ("002", "spirometry"):
            os._exit(1)
        return super().__call__()


class HangingVisitJob(VisitJob):
    def __call__(self):
        time.sleep(600)
