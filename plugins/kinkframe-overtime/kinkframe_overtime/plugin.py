"""What this distribution registers with kinkframe."""

import kinkframe as kf
from kinkframe_overtime.study import OvertimeStudy


@kf.hookimpl
def kinkframe_designs() -> list[type[kf.Design]]:
    """Return the paycheck study."""
    return [OvertimeStudy]
