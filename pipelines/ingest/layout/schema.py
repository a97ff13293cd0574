"""The pandera schema that a layout implies, for the rows that it gives."""

from collections.abc import Iterable

import pandera.pandas as pandera

from pipelines.ingest.layout.model import SUMMARY_SHAPES, Layout
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.meanings import BELIEVABLE, PERSON, SIGNAL_NAMES
from pipelines.settings.input import InputSettings
from schemas.measures import MEASURES


def checked_quantities(layout: Layout, settings: InputSettings) -> frozenset[str]:
    """The numbers that a layout reads. Samples are checked apart, as each recording is read."""
    meanings = Vocabulary(settings, layout).meanings(list(layout.meanings))
    read = {meaning.quantity for meaning in meanings}
    # Above a header, our own names need no place in the layout.
    read |= set(PERSON) if layout.shape in SUMMARY_SHAPES else {*MEASURES, *PERSON}
    return frozenset(read).intersection(BELIEVABLE) - SIGNAL_NAMES


def schema_of(quantities: Iterable[str]) -> pandera.DataFrameSchema:
    """Each is a number in our unit and within its believable range, or missing."""
    return pandera.DataFrameSchema(
        {
            name: pandera.Column(float, pandera.Check.in_range(*BELIEVABLE[name]), nullable=True)
            for name in quantities
        }
    )
