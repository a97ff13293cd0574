"""The questions for each centre, in words that may leave the study's office.

Every run writes them to `results/questions/<centre>.txt`, and a centre's page shows the same.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.common.disk import write_atomically
from pipelines.common.ordering import in_time
from pipelines.common.wording import printable
from pipelines.report import links
from pipelines.settings.labels import Labels
from pipelines.store.older_runs import up_to_date
from pipelines.store.results import Results, fetch, literal
from schemas.findings import CODES, Question
from schemas.inputs import SIGNALS

_SENTENCE_END = re.compile(r"(?<=[.?!])\s+(?=[A-Z`'(])")
_DOTTED = re.compile(r"\b[a-z_]+\.[a-z_0-9]+")
_COMMAND = re.compile(r"\bpft [a-z]|study\.toml")
# In quotation marks a name is the centre's own label, or one that it should use.
_COLUMN = re.compile(r"(?<![\w'`./-])[a-z][a-z0-9]*(_[a-z0-9]+)+(?![\w'`/-]|\.\w)")
_SIGNALS = {
    "columns": {"time_s": "time", "volume_l": "volume", "flow_l_s": "flow"}
    | {"shift_volume_l": "shift volume", "mouth_pressure_kpa": "mouth pressure"}
    | {f"{gas.lower()}_pct": gas for gas in ("N2", "SF6", "CO2", "O2")},
    "units": {column.name: column.unit for column in SIGNALS.columns},
    "values": {},
}
_in_time = cache(in_time)
_ELSEWHERE = "another centre"


@dataclass(frozen=True)
class Item:
    """A finding that is not closed."""

    code: str
    severity: str
    centre: str
    subject: str | None
    visit: str | None
    stage: str | None
    place: str | None
    """The file's masked name, and the line."""
    detail: str
    """What is wrong, without the advice that is meant for the study."""
    finding_id: str | None
    status: str
    file_id: str | None
    size_bytes: int | None

    @property
    def question(self) -> Question | None:
        """None if it is the study's own affair, or a mild case of something that is not."""
        declared = CODES.get(self.code)
        if declared is None or self.severity == "info" != declared.severity:
            return None
        return declared.question

    @property
    def file(self) -> str:
        """The size tells apart files whose names are masked alike."""
        is_masked = self.size_bytes and "…" in (self.place or "")
        return f"{self.place} ({self.size_bytes:,} bytes)" if is_masked else self.place or ""


def open_items(results: Results, centre: str | None = None) -> list[Item]:
    """The run's findings about which a centre is asked."""
    asked = [code.name for code in CODES.values() if code.question]
    _, rows = fetch(
        results,
        "select code, severity, centre, subject, visit, stage, place, "
        "trim(left(detail, length(detail) - coalesce(length(advice), 0))), finding_id, status, "
        f"file_id, size_bytes from {up_to_date(results, 'findings')} "
        "left join (select file_id, size_bytes from files) using (file_id) "
        f"where status <> 'closed' and code in {asked} and centre "
        + (f"= {literal(centre)}" if centre else "is not null")
        + " order by centre, subject nulls first, visit, stage, file_id, line, message",
    )
    return [item for row in rows if (item := Item(*row)).question]


def centres_of(results: Results) -> list[str]:
    sources = " union ".join(f"select centre from {x}" for x in ("files", "subjects", "findings"))
    return [x for (x,) in fetch(results, f"from ({sources}) where centre is not null")[1]]


class Screen:
    """Keeps from a centre what is not meant for it: our settings, our names for columns, and the
    other centres.

    A message can name another centre by quoting a cell or a file's name. It names a setting in
    runs that were stored with the advice as part of the message.
    """

    def __init__(self, settings: Mapping[str, Any], centres: Collection[str]) -> None:
        self._settings = {
            f"{section}.{name}"
            for section, values in settings.items()
            if isinstance(values, dict)
            for name in values
        }
        names = "|".join(map(re.escape, sorted(centres, key=len, reverse=True))) or "(?!)"
        self._named = re.compile(
            rf"(?P<before>\bcent(?:re|er) |')?(?<![^\W_])(?P<name>{names})(?![^\W_])"
            r"(?P<person>/\w[^\s,;:)]*(?<![.']))?",
            re.IGNORECASE,
        )
        self._labels = Labels(_SIGNALS)
        self.message = cache(self._message)

    def _message(self, centre: str, code: str, text: str) -> str:
        kept = (x for x in _SENTENCE_END.split(text) if not self._names_a_setting(x))
        worded = _COLUMN.sub(self._in_words, " ".join(kept)) or f"{code.replace('_', ' ')}."
        return self.without_others(centre, worded)

    def _in_words(self, column: re.Match[str]) -> str:
        """A technician knows `height_cm` as "height (cm)"."""
        name, unit = self._labels.column(column[0]), self._labels.unit(column[0])
        name = name.lower() if column[0].startswith(("height", "weight", "visit")) else name
        return f"{name} ({unit})" if unit else name

    def _names_a_setting(self, sentence: str) -> bool:
        return bool(_COMMAND.search(sentence) or self._settings & set(_DOTTED.findall(sentence)))

    def without_others(self, centre: str, text: str) -> str:
        def hidden(found: re.Match[str]) -> str:
            # A name such as "a" or "02" is also a word or a number, unless it stands as a name.
            is_a_name = (
                found["before"] or found["person"] or re.search(r"[^\W\d_]{3}", found["name"])
            )
            if found["name"].casefold() == centre.casefold() or not is_a_name:
                return found[0]
            quote = "'" * (found["before"] == "'")
            return quote + "someone at " * bool(found["person"]) + _ELSEWHERE

        return self._named.sub(hidden, text)


def by_question(items: Iterable[Item]) -> dict[Question, list[Item]]:
    grouped: dict[Question | None, list[Item]] = defaultdict(list)
    for item in sorted(items, key=lambda x: (x.subject or "", _in_time(x.visit or ""))):
        grouped[item.question].append(item)
    return {question: grouped[question] for question in Question if question in grouped}


def write_lists(folder: Path, study: str, items: Iterable[Item], screen: Screen) -> dict[str, Path]:
    """Returns each centre's file. A centre without a question has none."""
    by_centre: dict[str, list[Item]] = defaultdict(list)
    for item in (item for item in items if item.question):
        by_centre[item.centre].append(item)
    written = {centre: folder / f"{links.centre_name(centre)}.txt" for centre in sorted(by_centre)}
    folder.mkdir(exist_ok=True)
    for old in set(folder.glob("*.txt")) - set(written.values()):
        old.unlink()
    for centre, path in written.items():
        letter = _letter(study, centre, by_centre[centre], screen)
        if not (path.exists() and path.read_text("utf-8", "replace") == letter):
            write_atomically(path, letter)
    return written


def _letter(study: str, centre: str, items: list[Item], screen: Screen) -> str:
    lines = [
        f"{study}: questions for {centre}",
        "",
        "Each item starts with centre/subject/visit. Parts of file names are left out for "
        "privacy (…). Please quote the reference in square brackets when you answer.",
    ]
    number = 0
    for question, own in by_question(items).items():
        lines += ["", question]
        for item in own:
            number += 1
            who = "/".join(filter(None, (centre, item.subject, item.visit)))
            who += f" {item.stage}" if item.subject and item.stage else ""
            where = ", ".join(filter(None, (who, screen.without_others(centre, item.place or ""))))
            text = screen.message(centre, item.code, item.detail)
            if item.file != (item.place or ""):
                text += f" (The file has {item.size_bytes:,} bytes.)"
            marks = filter(None, (item.finding_id, "asked before" * (item.status == "asked")))
            reference = ", ".join(marks)
            lines.append(f"  {number}. {where}: {text}" + f" [{reference}]" * bool(reference))
    return "".join(f"{printable(line)}\n" for line in lines)
