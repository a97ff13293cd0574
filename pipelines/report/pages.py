"""Writes the subject pages.

Drawing thousands of pages each night would be slow, so one page draws any subject in the browser.
Subjects are dealt into data scripts by a hash of their key. A script is named by a hash of its
content, so a night rewrites only those whose subjects changed.
"""

import difflib
import hashlib
import json
import zlib
from pathlib import Path
from typing import Any

from pft_core.reference.interpretation import BAND_LIMITS
from pipelines.analysis.emphysema import ESI_CAVEAT
from pipelines.disk import flush, write_atomically
from pipelines.errors import UsageError
from pipelines.report import document, links, opening, page_data, wording
from pipelines.results import Results, fetch
from schemas.measures import MEASURES

_SUBJECTS_IN_A_SCRIPT = 100
_MOST_SCRIPTS = 128


def write_viewer(results: Results, run: dict[str, Any], folder: Path) -> None:
    pages = folder / links.PAGES
    (pages / "data").mkdir(parents=True, exist_ok=True)
    digests = page_data.digests(results)
    count = min(1 << (len(digests) // _SUBJECTS_IN_A_SCRIPT).bit_length(), _MOST_SCRIPTS)
    # Without its last two bytes, so that neighbours in the sorted tables share a script.
    script_of = {key: zlib.crc32(key.encode()[:-2]) % count for key in digests}
    layout = Path(page_data.__file__).read_bytes() + repr(_covariates(results)).encode()
    hashes = [hashlib.sha256(layout + b"%d/%d" % (at, count)) for at in range(count)]
    for key, digest in sorted(digests.items()):
        hashes[script_of[key]].update(f"{key}{digest}".encode())
    names = [f"data/{each.hexdigest()[:20]}.js" for each in hashes]
    drafts = {at: pages / f"{x}.draft" for at, x in enumerate(names) if not (pages / x).exists()}
    _write_scripts(results, drafts, script_of)
    settings = {"scripts": names, "subjects": sorted(digests)}
    write_atomically(folder / links.VIEWER, _page(run, "Subjects", settings, ""))
    # This also ends pages of single subjects, which would now be out of date.
    kept = {folder / links.VIEWER, *(pages / name for name in names)}
    for path in (*pages.glob("data/*"), *pages.glob(f"*-{'[0-9a-f]' * 16}.html")):
        if path not in kept:
            path.unlink(missing_ok=True)


def write_own_page(results: Results, run: dict[str, Any], who: str, folder: Path) -> Path:
    """One subject, in a file that holds nobody else and needs no other file."""
    known = {
        key.replace(page_data.SEPARATOR, "/"): key for key in sorted(page_data.digests(results))
    }
    if who not in known:
        close = difflib.get_close_matches(who, known, n=1)
        hint = f"Did you mean '{close[0]}'?" if close else "Write it as CENTRE/SUBJECT."
        raise UsageError(f"There is no subject '{who}'. {hint}")
    key = known[who]
    script = b"".join(x for _, x in page_data.statements(results, lambda x: 0 if x == key else -1))
    target = folder / links.PAGES / links.own_page_name(*key.split(page_data.SEPARATOR, 1))
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, _page(run, who, {"only": key}, script.decode()))
    return target


def _write_scripts(results: Results, drafts: dict[int, Path], script_of: dict[str, int]) -> None:
    if not drafts:
        return
    for draft in drafts.values():
        draft.write_bytes(b"")
    wanted = {key: at for key, at in script_of.items() if at in drafts}
    for at, statement in page_data.statements(results, lambda key: wanted.get(key, -1)):
        with drafts[at].open("ab") as stream:
            stream.write(statement)
    for draft in drafts.values():
        flush(draft)
        draft.replace(draft.with_suffix(""))


def _covariates(results: Results) -> list[str]:
    return [row[0] for row in fetch(results, "describe subjects")[1]]


def _page(run: dict[str, Any], title: str, own: dict[str, Any], data: str) -> str:
    settings = run["settings"]
    turnovers = {
        centre: [x["washout"][f"scond_turnover_{end}"] for end in ("from", "to")]
        for centre, x in ({"": settings} | settings["centres"]).items()
    }
    shared = {
        "measures": {
            x.name: (x.label, wording.with_unit(x.name), x.abnormal) for x in MEASURES.values()
        },
        "equations": wording.EQUATIONS,
        "bands": BAND_LIMITS,
        "turnovers": list(turnovers.items()),
        "caveats": {
            "esi": ESI_CAVEAT,
            "airway": wording.AIRWAY_CAVEAT,
            "loops": wording.LOOPS_CAVEAT,
            "washout": wording.WASHOUT_CAVEAT,
        },
    }
    given = f"pft.start({json.dumps(shared | own)});"
    page = document.fill(
        "subject.html",
        title=document.escape(title),
        study=document.escape(run["study"]),
        program="\n".join(map(document.asset, ("plot.js", "panels.js", "subject.js", "viewer.js"))),
        # Only strings can hold a "<", and there this form cannot end the script element.
        data=(data + given).replace("<", "\\u003c"),
    )
    return document.with_parts(page, {"run": opening.run_line(run)})
