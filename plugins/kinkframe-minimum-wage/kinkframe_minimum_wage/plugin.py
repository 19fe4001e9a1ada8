"""What this distribution registers with kinkframe."""

import kinkframe as kf
from kinkframe_minimum_wage.studies import MinimumWageStudy, ProgressivityStudy


@kf.hookimpl
def kinkframe_designs() -> list[type[kf.Design]]:
    """Return the studies of the floor and of progressivity."""
    return [MinimumWageStudy, ProgressivityStudy]
