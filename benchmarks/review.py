"""How quickly the review answers a key, in Chromium. Run: python -m benchmarks.review"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from benchmarks.measuring import pft, show
from benchmarks.scale import write_study

_VISITS = 834
"""Of six blows each."""
_KEYS = 40
_PAINTED = """() => new Promise((done) => {
    const look = () => document.querySelector("[aria-busy]") ? setTimeout(look) : setTimeout(done);
    requestAnimationFrame(look);
})"""


def measure(browser: Browser, study: Path, what: str, *filters: str) -> None:
    written = pft("review", study, "--all", *filters)
    path = study / "results/review.html"
    page = browser.new_page(offline=True)
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def clocks() -> tuple[float, float]:
        metrics = {x["name"]: x["value"] for x in tools.send("Performance.getMetrics")["metrics"]}
        return time.perf_counter(), metrics["TaskDuration"]

    start = time.perf_counter()
    page.goto(path.as_uri())
    page.evaluate(_PAINTED)
    opened, size = time.perf_counter() - start, page.locator("#progress").inner_text().split()[2]
    steps = []
    for _ in range(min(_KEYS, int(size) - 1)):
        before = clocks()
        page.keyboard.press("c")
        page.evaluate(_PAINTED)
        steps.append(np.subtract(clocks(), before))
    assert page.locator(".chart svg").count() == 1
    wall, cpu = np.transpose(steps)
    show(f"pft review, a queue of {size} {what}", written.seconds, "s")
    show("  the same, CPU time", written.cpu_seconds, "s")
    show("  its page", path.stat().st_size / 1e6, "MB")
    show("  opening it", opened, "s")
    show("  from a decision to the next recording, median", float(np.median(wall)), "s", 0.3)
    show("  the same, 95th centile", float(np.quantile(wall, 0.95)), "s", 0.3)
    show("  the same, median CPU time of the page", 1000 * float(np.median(cpu)), "ms")
    page.close()


def main(scratch: Path) -> None:
    blows, demo = write_study(scratch, _VISITS, everything=False), scratch / "demo"
    pft("run", blows, "--no-prefect")
    if not demo.exists():
        pft("demo", demo, "--no-prefect")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        measure(browser, blows, "blows")
        measure(browser, demo, "washouts", "--method", "washout")
        measure(browser, demo, "body-box recordings", "--method", "plethysmography")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="reuse the studies in this folder")
    with tempfile.TemporaryDirectory() as folder:
        main(parser.parse_args().keep or Path(folder))
