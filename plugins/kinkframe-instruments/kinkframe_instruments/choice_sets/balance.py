"""Whether places in the queue look random."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import kinkframe as kf
from kinkframe_instruments._columns import Rows, within
from kinkframe_instruments._inference import holm
from kinkframe_instruments.choice_sets.sample import read_ranks


def balance_test(ranks: Any, covariates: Any, *, lotteries: Any = None) -> pd.DataFrame:
    """Regress the rank in the queue on each covariate in turn, with lottery dummies.

    Parameters
    ----------
    ranks : column
        Each position over the size of its lottery.
    covariates : table
        Numeric characteristics, fixed before the lottery.
    lotteries : column, optional
        Labels of separate queues.

    Returns
    -------
    DataFrame
        One row for each covariate, with a robust two-sided t-test. The smallest ``p_holm`` is
        the p-value of the joint test.
    """
    rows = Rows()
    ranks = read_ranks(rows, ranks)
    values, names = rows.matrix(covariates, "covariates")
    queues = rows.labels(lotteries, "lotteries")
    ranks, centred = within(ranks, queues.codes), within(values, queues.codes)
    freedom = rows.size - len(queues.names) - 1
    if freedom < 1 or np.abs(ranks).max() < 1e-12:
        raise kf.DataError("Too few people differ in rank within lotteries. Pass whole lotteries.")
    flat = np.abs(centred).max(axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    for column in np.flatnonzero(flat):
        raise kf.DataError(
            f"The covariate {names[column]!r} is constant within lotteries. Drop it."
        )
    weights = centred / (centred**2).sum(axis=0)
    slopes = ranks @ weights
    residuals = ranks[:, None] - centred * slopes
    errors = np.linalg.norm(weights * residuals, axis=0) * math.sqrt(rows.size / freedom)
    statistics = np.divide(slopes, errors, out=np.copysign(np.inf, slopes), where=errors > 0)
    p_values = 2 * special.stdtr(freedom, -np.abs(statistics))
    table = {"coefficient": slopes, "se": errors, "t": statistics, "p_value": p_values}
    table["p_holm"] = holm(p_values.tolist())
    return pd.DataFrame(table, index=pd.Index(names, name="covariate"))
