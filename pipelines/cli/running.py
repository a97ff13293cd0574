"""Commands that make and run studies."""

import os
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import NoReturn

from pipelines.cli.arguments import Commands, add_command, add_study, add_workers
from pipelines.common.errors import PftError


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "demo", demo, "make a synthetic three-centre study and run it")
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("pft-demo"),
        metavar="DIR",
        help="default: pft-demo",
    )
    _add_no_prefect(parser)
    add_workers(parser)

    parser = add_command(commands, "init", init, "start a study folder")
    add_study(parser)
    parser.add_argument(
        "--tutorial", action="store_true", help="fill it with the synthetic exports of the tutorial"
    )

    parser = add_command(commands, "run", run, "turn raw exports into tables and a report")
    _add_studies(parser)
    _add_no_prefect(parser)

    parser = add_command(
        commands, "schedule", schedule, "serve a Prefect deployment that runs studies on a schedule"
    )
    _add_studies(parser)
    parser.add_argument(
        "--cron", required=True, metavar="EXPR", help="such as '0 2 * * *' for 02:00 each night"
    )
    parser.add_argument(
        "--timezone", default="UTC", metavar="ZONE", help="such as Europe/Zurich; default: UTC"
    )
    parser.add_argument(
        "--name", default="nightly", help="name of the deployment; default: nightly"
    )
    parser.add_argument(
        "--port",
        type=int,
        default=0,
        help="port of the local Prefect server; default: any free one",
    )


def _add_studies(parser: ArgumentParser) -> None:
    parser.add_argument("studies", nargs="+", type=Path, metavar="STUDY", help="study folders")
    add_workers(parser)
    parser.add_argument("--dask", metavar="ADDRESS", help="send the work to this Dask scheduler")
    parser.add_argument(
        "--strict",
        action="store_true",
        help="count a run as failed if a file is rejected or a result is lost",
    )


def _add_no_prefect(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--no-prefect",
        action="store_true",
        help="run the same tasks directly, without Prefect's start-up",
    )


def init(options: Namespace) -> None:
    from pipelines.settings.starter import write_starter

    study = shlex.quote(str(options.study))
    if options.tutorial:
        from pipelines.demo.tutorial import write_tutorial

        write_tutorial(options.study)
        print(f"Wrote the synthetic study of the tutorial in {study}.")
    else:
        written = write_starter(options.study)
        print(
            f"Wrote {', '.join(written)} in {study}." if written else f"{study} is a study already."
        )
        print("Fill in subjects.csv, and put each centre's exports in raw/<centre>/.")
        print("A file that does not name its subject goes in raw/<centre>/<subject>/<visit>/.")
    print(f"Next: pft confirm {study}")


def run(options: Namespace) -> int:
    return _run(options.studies, options.no_prefect, options.workers, options.dask, options.strict)


def demo(options: Namespace) -> int:
    def simulate() -> None:
        from pipelines.demo import write_demo

        write_demo(options.folder)

    status = _run([options.folder], options.no_prefect, options.workers, None, False, simulate)
    if not status:
        study = shlex.quote(str(options.folder))
        sql = (
            "select diagnosis, count(*), avg(fev1_z), avg(lci) from visits where visit = '1' "
            "and stage = 'pre' group by 1"
        )
        print("\nEverything in this study is synthetic, and its faults are deliberate. Try:")
        print(f'  pft query {study} "{sql}"\n  pft explain {study} north 002')
    return status


def schedule(options: Namespace) -> None:
    from pipelines.cli import terminal
    from pipelines.flows.schedule import Plan, serve_schedule

    plan = Plan(**{field.name: getattr(options, field.name) for field in fields(Plan)})
    with terminal.following():
        serve_schedule(plan, options.port)


def _end_now(error: PftError) -> NoReturn:
    from rich.console import Console

    Console(stderr=True).show_cursor()
    print(f"pft: {error}", file=sys.stderr, flush=True)
    os._exit(error.exit_code)


def _run(
    studies: list[Path],
    no_prefect: bool,
    workers: int | None,
    dask: str | None,
    strict: bool,
    first: Callable[[], object] = lambda: None,
) -> int:
    from pipelines.cli import terminal

    status = 0
    with terminal.following():
        if no_prefect:
            from pipelines.flows.run import Direct, run_study

            first()
            outcomes = (run_study(study, workers, dask, Direct()) for study in studies)
        else:
            from pipelines.flows.launch import run_with_prefect

            outcomes = (
                each for each in run_with_prefect(studies, workers, dask, strict, _end_now, first)
            )
        for outcome in outcomes:
            terminal.show_outcome(outcome)
            status = max(status, outcome.exit_code(strict))
    return status
