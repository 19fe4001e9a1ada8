"""What this distribution registers with kinkframe."""

import kinkframe as kf
from kinkframe_instruments import ChoiceSetBounds, ChoiceSetIV, MultipleInstruments


@kf.hookimpl
def kinkframe_designs() -> list[type[kf.Design]]:
    """Return the three instrumental-variable designs."""
    return [MultipleInstruments, ChoiceSetIV, ChoiceSetBounds]
