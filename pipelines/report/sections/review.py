"""How much the over-readers have seen, and how the automatic rules fare with them."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from pipelines.common.wording import counted
from pipelines.report.blocks import Block, Grid, Text
from pipelines.report.context import Context
from pipelines.report.review.queue import FAILED_OF_A_BLOW, METHODS, recordings
from pipelines.report.review.tables import Tables
from pipelines.report.sections import agreement
from pipelines.report.wording import share
from pipelines.store.older_runs import up_to_date
from schemas.rules import rule_name

_NO_RULE = "no rule fired"


def blocks(context: Context) -> list[Block]:
    if not any(context.has(method.recordings) for method in METHODS):
        return []
    found = context.rows(
        "select method, count_if(reviewed), count(*), count_if(reviewed and flagged is not null), "
        f"count(flagged) from ({recordings(context.results, context.run)}) group by method"
    )
    counts = {method: numbers for method, *numbers in found}
    rows = [
        [x.title, f"{total:,}", share(reviewed, total), f"{flagged:,}", share(seen, flagged)]
        for x in METHODS
        if x.name in counts
        for reviewed, total, seen, flagged in [counts[x.name]]
    ]
    reviewed, total = (sum(numbers[at] for numbers in counts.values()) for at in (0, 1))
    header = ("Method", "Recordings", "Reviewed", "Flagged", "Flagged and reviewed")
    return [
        Text(f"Reviewed: {reviewed:,} of {counted(total, 'recording')}."),
        Grid("How much was reviewed", header, rows, numbered=False),
        _rules(context),
        *agreement.blocks(context),
    ]


def _rules(context: Context) -> Grid:
    rows = []
    decided = f"""
        select file_id, recording, coalesce(breath, 0) as breath,
            bool_or(action = 'reject') as rejected,
            list(if(action = 'accept', coalesce(field, 'whole'), 'nothing')) as accepted
        from {Tables(context.results)["decisions"]} where status = 'applied' group by all
    """
    for noun, table, source, passed in _judged(context):
        fired: defaultdict[str, Counter[bool | None]] = defaultdict(Counter)
        for rules, is_overruled, n in context.rows(
            f"select if({passed}, null, auto_rules) as rules, if(rules is null, rejected, "
            f"list_has_any(accepted, ['whole'] || failed)), count(*) from {source} "
            f"left join ({decided}) using (file_id, recording, breath) group by all"
        ):
            for rule in [rule_name(table, x) for x in (rules or "").split()] or [_NO_RULE]:
                fired[rule][is_overruled] += n
        rows += [[f"{noun.capitalize()}s"]] * bool(fired)
        for rule in sorted(fired, key=lambda x: (x == _NO_RULE, -fired[x].total(), x)):
            counts = fired[rule]
            seen = counts.total() - counts[None]
            rows.append([rule, f"{counts.total():,}", f"{seen:,}", share(counts[True], seen)])
    note = (
        "A rule is overruled by accepting what it excluded; where none fired, by rejecting. "
        "Percentages are of those decided, which are no random sample. What fails several rules "
        "counts under each."
    )
    header = ("Rule", "Number", "Decided", "Overruled")
    undecided = all(row[2] == "0" for row in rows if len(row) > 1)
    return Grid("How often each rule is overruled", header, rows, note, None, 1, undecided, False)


def _judged(context: Context) -> Iterator[tuple[str, str, str, str]]:
    """What is judged, its table, its rows, and when it passes the automatic rules."""
    for method in METHODS:
        passed = "auto_included" if method.breaths else "false"
        wholes = up_to_date(context.results, method.recordings)
        failed = "[]::text[]" if method.breaths else FAILED_OF_A_BLOW
        rows = f"(select *, 0 as breath, {failed} as failed from {wholes})"
        yield method.noun, method.recordings, rows, passed
        if method.breaths:
            breaths = up_to_date(context.results, method.breaths)
            yield (
                method.breath_noun,
                method.breaths,
                f"(select *, []::text[] as failed from {breaths})",
                passed,
            )
