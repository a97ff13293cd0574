"""A study's own reference equation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pft_core.reference.scores import HEIGHT_CM, Z_LIMIT, Inputs, Scores


@dataclass(frozen=True)
class LinearEquation:
    """`intercept + age × years + height_cm × cm + female` (for women), with normal residuals."""

    intercept: float
    residual_sd: float
    age: float = 0.0
    height_cm: float = 0.0
    female: float = 0.0
    min_age: float = 0.0
    max_age: float = 120.0

    def score(self, value: Any, *, sex: Any, age: Any, height_cm: Any) -> Scores:
        """Sex and height are needed only if their coefficient is not zero."""
        inputs = Inputs(value)
        years = inputs.number("age", age, (self.min_age, self.max_age))
        predicted = self.intercept + self.age * years
        if self.height_cm:
            predicted += self.height_cm * inputs.number("height_cm", height_cm, HEIGHT_CM)
        if self.female:
            predicted += self.female * inputs.is_female(sex).astype(np.float64)
        margin = Z_LIMIT * self.residual_sd
        z = (inputs.value - predicted) / self.residual_sd
        return inputs.scores(predicted, predicted - margin, predicted + margin, z, signed=True)
