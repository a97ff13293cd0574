"""The line that names the run at the top of every page. It is renewed without the rest."""

import re

from markupsafe import escape

from pipelines.report.run import Run
from pipelines.store.results import Results

_RUN = re.compile(r"<!--part run-->.*?<!--end-->", re.DOTALL)


def with_parts(page: str, results: Results, run: Run) -> str:
    line = escape(f"Run {results.run_id}, finished {run.finished:%Y-%m-%d %H:%M} UTC")
    return _RUN.sub(lambda _: f"<!--part run-->{line}<!--end-->", page)
