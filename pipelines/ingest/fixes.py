"""Writes the lines of `study.toml` that would settle the doubts in some findings."""

import json
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Mapping

from pipelines.common.findings import Finding, Fix


def settings_to_paste(
    findings: Iterable[Finding], folders: Mapping[str, str | None], existing: str
) -> list[str]:
    """`folders` has the centre's folder of each file. `existing` is today's `study.toml`.

    A guess is commented out, so that pasting the lines unread never makes a wrong number.
    """
    tables: dict[str, dict[str, Fix]] = defaultdict(dict)
    for found in findings:
        # The subject list has one header for all centres.
        centre = None if found.source else folders.get(found.file_id or "", found.centre)
        for fix in found.fixes:
            table = f"centres.{_key(centre)}.{fix.table}" if centre else fix.table
            tables[table].setdefault(fix.key, fix)
    lines = []
    for table, fixes in sorted(tables.items()):
        block = [
            f"{'# ' * fix.is_guess}{_key(fix.key)} = {fix.value}"
            + f"  # {fix.remark}" * bool(fix.remark)
            for fix in fixes.values()
        ]
        try:
            tomllib.loads(f"{existing}\n[{table}]")
            lines += ["", f"[{table}]", *block]
        except tomllib.TOMLDecodeError:
            lines += ["", f"# study.toml has {table} already. Add these there:"]
            lines += [f"# {line.removeprefix('# ')}" for line in block]
    return lines


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
