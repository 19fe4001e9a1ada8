"""The Tobit's constraint."""

from typing import ClassVar

import attrs

from kinkframe.constraints.base import ShapeConstraint


@attrs.frozen
class ConditionalNormal(ShapeConstraint):
    """Given the covariates, the counterfactual is normal with a linear mean and one variance.

    Parameters
    ----------
    scale : {"level", "log"}, optional
        Whether it concerns the outcome or its log. By default, the model's own scale.
    """

    name: ClassVar[str] = "conditional-normal"
