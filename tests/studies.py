"""Builds small studies and runs them in this process."""

import contextlib
import io
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

import pft
from pft_core.spirometry import simulate_blow
from pipelines.cli import main
from pipelines.demo.files import write_recording

NO_WAITING = "[run]\nsettle_s = 0\n"
ADULTS = "centre,subject,sex,age,height_cm\n" + "".join(
    f"a,00{number},male,40,175\n" for number in (1, 2, 3)
)


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return Finished(status, out.getvalue(), err.getvalue())


def blow_text(fvc_l=4.0, time_constant_s=0.6, **options):
    time, volume = simulate_blow(fvc_l, time_constant_s, **options)
    return "time_s,volume_l\n" + "".join(
        f"{t:.3f},{v:.4f}\n" for t, v in zip(time, volume, strict=True)
    )


class Study:
    """A new study, or a handle on a finished one."""

    def __init__(self, path, settings=""):
        self.path = Path(path)
        if not (self.path / "results").exists():
            (self.path / "raw").mkdir(parents=True, exist_ok=True)
            self.settings(settings)

    def settings(self, toml):
        return self.write("study.toml", toml if "[run]" in toml else f"{toml}\n{NO_WAITING}")

    def write(self, name, content):
        target = self.path / name
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content.encode() if isinstance(content, str) else content)
        return self

    def blow(self, name, *arguments, **options):
        return self.write(f"raw/{name}", blow_text(*arguments, **options))

    def recording(self, name, signals, **values):
        write_recording(self.path / "raw" / name, signals, **values)
        return self

    def attempt(self, *flags):
        return cli("run", self.path, "--no-prefect", "--workers", "0", *flags)

    def run(self, *flags):
        self.last = self.attempt(*flags)
        assert self.last.status == 0, self.last.err
        return self

    def confirm(self, *answers):
        sets = [word for answer in answers for word in ("--set", answer)]
        self.last = cli("confirm", self.path, "--yes", "--by", "tester", *sets)
        assert self.last.status == 0, self.last.out + self.last.err
        return self

    def rows(self, table, **where):
        """Read without pft, as any Parquet reader would."""
        rows = pq.read_table(self.path / "results/latest" / f"{table}.parquet").to_pylist()
        return [row for row in rows if all(row[name] == value for name, value in where.items())]

    def row(self, table, **where):
        (row,) = self.rows(table, **where)
        return row

    def file(self, ending):
        (row,) = (row for row in self.rows("files") if row["path"].endswith(ending))
        return row

    def codes(self, **where):
        return {row["code"] for row in self.rows("findings", **where)}

    def query(self, sql):
        with pft.open_results(self.path) as results:
            return results.query(sql)

    def tables(self):
        """Everything but the history, which differs from run to run."""
        paths = sorted((self.path / "results/latest").glob("*.parquet"))
        tables = {x.stem: pq.read_table(x) for x in paths if x.stem not in ("runs", "changes")}
        return tables | {"findings": tables["findings"].drop_columns("first_seen")}
