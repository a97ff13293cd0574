"""Makes decisions and exports as people and centres would."""

import csv
import io
from itertools import count

from tests.studies import blow_text, cli

_MINUTE = count()


def typed(study, *rows, name=None):
    """Saves rows in a file of their own, each later than all before it."""
    defaults = {"centre": "", "subject": "", "reason": "seen"}
    rows = [defaults | {"decided_at": _later()} | row for row in rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return study.write(f"overrides/{name or next(_MINUTE)}.csv", text.getvalue())


def _later():
    hour, minute = divmod(next(_MINUTE), 60)
    return f"2026-01-01T{hour:02}:{minute:02}:00Z"


def correction(who, field, old, new, **more):
    centre, subject = who.split("/")
    row = {"action": "correct", "centre": centre, "subject": subject, "field": field}
    return row | {"old": old, "new": new} | more


def correct(study, *arguments):
    finished = cli("correct", study.path, *arguments, "--reason", "confirmed", "--workers", "0")
    assert finished.status == 0, finished.err
    return finished


def curves(*blows):
    """One export with many blows, each given as subject, visit, trial and FVC."""
    lines = (
        f"{subject},{visit},{trial},{sample}\n"
        for subject, visit, trial, fvc_l in blows
        for sample in blow_text(fvc_l).splitlines()[1:]
    )
    return "subject,visit,trial,time_s,volume_l\n" + "".join(lines)


def signal_of(study, fvc_l):
    (found,) = {x["signal_id"] for x in study.rows("blows") if abs(x["fvc_l"] - fvc_l) < 0.02}
    return found


def values(study, column, digits=2):
    """By `centre/subject/visit`, with the stage if it is not pre."""
    return {
        f"{x['centre']}/{x['subject']}/{x['visit']} {x['stage']}".removesuffix(" pre"): (
            round(x[column], digits) if isinstance(x[column], float) else x[column]
        )
        for x in study.rows("visits")
    }


def tables_with(study, text):
    """The tables in which any cell holds this text."""
    names = (path.stem for path in (study.path / "results/latest").glob("*.parquet"))
    return {name for name in names if text in str(study.rows(name))}
