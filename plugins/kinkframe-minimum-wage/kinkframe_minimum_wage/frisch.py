"""The Frisch elasticity that evidence on lottery winners implies."""

import kinkframe as kf
from kinkframe_minimum_wage._checks import POSITIVE, PROGRESSIVITY, Range


def frisch_elasticity(
    *, mpe: float, mpc: float, apc: float, risk_aversion: float = 1.0, progressivity: float = 0.0
) -> float:
    """Return the Frisch elasticity, ``-1 / (sigma * mpc / (mpe * apc) + tau)``.

    Equation (E2) of Berger, Herkenhoff and Mongey prints -tau, against its own derivation.

    Parameters
    ----------
    mpe, mpc : float
        The changes in pre-tax earnings and in consumption for each unit of unearned income.
        ``mpe`` is negative.
    apc : float
        Consumption over pre-tax earnings.
    risk_aversion : float
        sigma. It must be positive, since the evidence is an income effect.
    progressivity : float
        tau, of the log-linear tax that the winners face.

    Returns
    -------
    float
    """
    earn = Range("a finite number below 0, since winners earn less", high=0).check(mpe, "mpe")
    consume = POSITIVE.check(mpc, "mpc") / POSITIVE.check(apc, "apc")
    limit = -POSITIVE.check(risk_aversion, "risk_aversion") * consume / earn
    tau = PROGRESSIVITY.check(progressivity, "progressivity")
    if tau >= limit:
        raise kf.SpecificationError(
            f"No positive elasticity makes earnings fall so much at a progressivity of {tau:g}. "
            f"Pass a progressivity below {limit:.4g}, or a higher risk_aversion."
        )
    return 1 / (limit - tau)
