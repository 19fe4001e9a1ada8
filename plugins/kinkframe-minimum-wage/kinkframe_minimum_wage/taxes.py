"""The log-linear tax on wages."""

import attrs

import kinkframe as kf
from kinkframe_minimum_wage._checks import POSITIVE, PROGRESSIVITY, Range

_REVENUE = Range("a finite share of output below 1", high=1)


@attrs.frozen
class LogLinearTax:
    """A tax that leaves a worker with ``scale * wage**(1 - progressivity)``.

    Give ``scale`` or ``revenue_share``, and the equilibrium sets the other. With neither, the
    revenue is zero, so ``LogLinearTax()`` is no tax at all.

    Parameters
    ----------
    progressivity : float
        tau, above -1 and below 1.
    scale : float, optional
        lambda. It depends on the unit in which wages are measured.
    revenue_share : float, optional
        Taxes less transfers, as a share of gross output. Households get nothing from it.
    """

    progressivity: float = PROGRESSIVITY.field(0.0)
    scale: float | None = POSITIVE.field(None, kw_only=True)
    revenue_share: float | None = _REVENUE.field(None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.scale is not None and self.revenue_share is not None:
            raise kf.SpecificationError(
                "The tax has both a scale and a revenue_share, but each determines the other. "
                "Pass one of them."
            )


NO_TAX = LogLinearTax()
