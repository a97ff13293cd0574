"""Settings of the airway response. Every run imports this file, so it needs nothing heavy."""

from dataclasses import dataclass, field

_ALLOWED = {
    "adult_age": (16.0, 100.0),
    "poor_fit_limit": (0.001, 0.5),
    "significance": (0.0001, 0.5),
    "typical_variation": (0.001, 0.2),
    "set_variation": (0.0, 0.2),
}


@dataclass(frozen=True)
class AirwayOptions:
    """What a study may choose. Search ranges and the tree belong to the method and are fixed."""

    adult_age: float = field(
        default=18.0,
        metadata={"doc": "Youngest age in years that is fitted, as the model is of an adult lung."},
    )
    poor_fit_limit: float = field(
        default=0.05,
        metadata={"doc": "Largest RMS error of either fitted curve, as a fraction of its PEF."},
    )
    significance: float = field(
        default=0.05,
        metadata={"doc": "Accepted chance of calling variation alone a response."},
    )
    typical_variation: float = field(
        default=0.03,
        metadata={
            "doc": "Relative SD of overall flow from blow to blow, assumed where a visit has too "
            "few blows to show its own."
        },
    )
    set_variation: float = field(
        default=0.025,
        metadata={
            "doc": "Relative SD by which overall flow differs between two sets of blows when no "
            "drug is given. More blows do not shrink it."
        },
    )

    def __post_init__(self) -> None:
        for name, (low, high) in _ALLOWED.items():
            value = getattr(self, name)
            if not (isinstance(value, int | float) and low <= value <= high):
                raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
