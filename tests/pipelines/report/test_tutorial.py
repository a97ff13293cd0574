"""Follows the tutorial: its commands, its answers, its keys and the results that it quotes."""

import re
import shlex
import shutil
import sys
from pathlib import Path

from tests.pipelines.flows.test_prefect import environment
from tests.processes import eventually, started
from tests.studies import Study, cli

TUTORIAL = (Path(__file__).parents[3] / "docs/tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TUTORIAL, flags=re.DOTALL)


def answering(monkeypatch):
    """Types each number of the tutorial's table, if the screen offers what the table says."""
    answers, seen = re.findall(r"^\| (.+\?) \| `(\d+)` \| (.+) \|$", TUTORIAL, re.MULTILINE), [0]

    def reply(_):
        (question, number, choice), screen = answers.pop(0), sys.stdout.getvalue()
        assert question in screen[seen[0] :]
        assert f" {number} {choice}" in screen[seen[0] :]
        seen[0] = len(screen)
        return number

    monkeypatch.setattr("builtins.input", reply)
    return answers


def reject_the_blow(page):
    page.goto(Path("trial/results/review.html").resolve().as_uri())
    page.keyboard.press("1")
    with page.expect_download() as saved:
        page.keyboard.press("s")
    shutil.copy(saved.value.path(), Path("trial/overrides") / saved.value.suggested_filename)


def schedule(arguments):
    command, log = [sys.executable, "-m", "pft", *arguments], Path("schedule.log")
    with started(command, log, env=environment(Path("prefect").resolve())) as process:
        eventually(lambda: "Dashboard: http://127.0.0.1" in log.read_text() or process.poll())
        assert process.poll() is None, log.read_text()


def test_the_tutorial_leads_from_an_empty_folder_to_a_locked_result(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    answers, printed = answering(monkeypatch), {}
    for line in "".join(blocks("sh")).splitlines():
        _, *arguments = shlex.split(line)
        if arguments[0] == "schedule":
            schedule(arguments)
            continue
        done = cli(*arguments)
        assert done.status == 0, (line, done.err)
        printed.setdefault(arguments[0], done.out)
        if arguments[0] == "run" and not Path("trial/overrides").is_dir():
            assert "0.31" in Path("trial/results/questions/north.txt").read_text()
        if arguments[0] == "review":
            reject_the_blow(page)
    columns, summary = blocks("text")
    assert (answers, columns in printed["confirm"], summary in printed["run"]) == ([], True, True)
    assert "0.31" in printed["findings"]
    assert printed["query"].count("applied") == 2
    assert Study("trial").codes(severity="warning") == set()
    (estimate,) = re.findall(r"week 24 +active +placebo +22 +([\d.]+)", printed["stats"])
    assert f"FEV1 is {float(estimate):.3f} L higher" in TUTORIAL
    assert "Figure 2. Change in FEV1" in Path("paper/captions.txt").read_text()
    assert Path("paper/figure-2.png").read_bytes().startswith(b"\x89PNG")
