"""Joins two rows of a header, such as labels over units, or `Pre` and `Post` over labels."""

from collections.abc import Sequence
from itertools import zip_longest

from pipelines.common.errors import RejectedError
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.labels import is_annotation, is_derived
from pipelines.ingest.vocabulary.meanings import UNIT_OF
from pipelines.ingest.vocabulary.words import VISIT_NAME, stage_words
from schemas.measures import MEASURES


def join_rows(
    upper: Sequence[str], lower: Sequence[str], vocabulary: Vocabulary
) -> list[str] | None:
    """None if the two are no such pair."""
    if not any(lower) or any(map(looks_numeric, (*upper, *lower))):
        return None
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    meant = {cell: x.quantity for cell in (*upper, *lower) if (x := vocabulary.meaning(cell))}

    def is_corner(at: int, cell: str) -> bool:
        """It names the rows, such as `Parameter` or `Age`, and takes nothing from the other row."""
        if cell in meant:
            return meant[cell] not in (*MEASURES, "value") and not is_annotation(cell)
        return at == 0 and not is_annotation(cell)

    notes = [x for at, x in enumerate(pairs) if x[1] and not is_corner(at, x[1])]
    has_corner = len(notes) < sum(map(bool, lower))
    known = [x for x in notes if x[0] in meant]
    # Beside a first cell of text, a `pre` under `stage` or an `m` under `sex` is data.
    under_results = bool(known) and all(meant[top] in (*UNIT_OF, "value") for top, _ in known)
    # A row that starts with a blank may give units that we do not know to columns that we do not.
    judged = known if under_results and not lower[0] else notes
    notes_below = bool(notes) and all(is_annotation(x) for _, x in judged)
    notes_below &= under_results or not has_corner
    spans = [cell for cell in upper[1:] if _is_span(cell)]
    is_key_and_value = meant.get(upper[0], "parameter") != "parameter" or upper[0].endswith(
        (":", "=")
    )
    has_results = any(meant.get(cell) in (*MEASURES, "value") for cell in lower)
    if not notes_below and not (spans and has_results and not is_key_and_value):
        return None

    header, spanning, unspanned = [], "", set()
    for at, (top, below) in enumerate(pairs):
        # A merged cell leaves its label only in the first of its columns.
        spanning = top or (spanning if below else "")
        if below and is_corner(at, below):
            header.append(top if top in meant and notes_below else below)
        elif notes_below:
            note = below.strip("[]()-– ") and (below if below[0] in "[(" else f"[{below}]")
            header.append(f"{spanning} {note}".strip())
        else:
            header.append(
                f"{below} {spanning}".strip() if _is_span(spanning) or not below else below
            )
        if meant.get(below) in (*MEASURES, "value") and not spanning:
            unspanned.add(below)
        elif below in unspanned and stage_words(spanning).stage:
            raise RejectedError(
                "units_row",
                "it is unclear which columns the stages in the upper row of the header stand over. "
                "Put each above the first of its columns",
            )
        spanning = "" if is_corner(at, top) and meant.get(top) not in UNIT_OF else spanning
    return header


def _is_span(cell: str) -> bool:
    """Whether it changes the meaning of the labels below it."""
    said = stage_words(cell)
    return (
        (said.text is not None and said.stage != "both")
        or is_derived(cell)
        or bool(VISIT_NAME.fullmatch(cell))
    )
