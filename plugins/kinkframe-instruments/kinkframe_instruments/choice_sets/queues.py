"""Random serial dictatorship: running it, and recovering its choice sets from data."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

import kinkframe as kf
from kinkframe_instruments._columns import Labels, Rows
from kinkframe_instruments._design import Record, warn
from kinkframe_instruments._settings import require_count
from kinkframe_instruments._types import Codes, Flags, Floats
from kinkframe_instruments.choice_sets.sample import Group, match_choices

# So many people at random all fall within half of a queue less than once in ten million.
_ENOUGH_TO_SPREAD = 30


@attrs.frozen(eq=False)
class Allocation:
    """Who could choose what, in the rows' own order.

    Attributes
    ----------
    available : DataFrame
        For each person and option, whether it was open.
    choices : Series
        The option that each person took.
    ranks : Series
        Each person's place in the queue, counted from one, over the size of their lottery.
    """

    available: pd.DataFrame
    choices: "pd.Series[Any]"
    ranks: "pd.Series[float]"


def serial_dictatorship(
    utilities: Any, capacities: Any, *, lotteries: Any = None, seed: int = 0
) -> Allocation:
    """Shuffle a queue, and let each person take their favourite option with seats left.

    Parameters
    ----------
    utilities : table
        One row for each person and one column for each option. Higher is better, with no ties.
    capacities : mapping, list or DataFrame
        Seats by option; a list follows the columns. A DataFrame has one row for each lottery.
    lotteries : column, optional
        Labels of separate queues.
    seed : int
        The same seed gives the same queues.

    Returns
    -------
    Allocation
    """
    require_count(seed, "seed", 0)
    rows = Rows()
    values, options = rows.matrix(utilities, "utilities")
    for row in np.flatnonzero((np.diff(np.sort(values, axis=1), axis=1) == 0).any(axis=1)):
        raise kf.DataError(
            f"Row {row} of utilities has a tie, and preferences must be strict. Break the ties."
        )
    if isinstance(capacities, list | tuple | np.ndarray):
        if np.array(capacities, dtype=object).shape != (len(options),):
            raise kf.DataError(f"capacities needs one number for each of the options {options}.")
        capacities = dict(zip(options, capacities, strict=True))
    queues = rows.labels(lotteries, "lotteries")
    seats, offered = _seats(capacities, queues)
    if set(offered) != set(options):
        raise kf.DataError(
            f"capacities has the options {offered}, but utilities has {options}. Use the same."
        )
    seats = seats[:, [offered.index(option) for option in options]]
    positions = np.random.default_rng(seed).permutation(rows.size)
    choices = np.empty(rows.size, dtype=np.intp)
    for lottery, queue in _queues(positions, queues):
        if seats[lottery].sum() < len(queue):
            raise kf.DataError(
                f"There are {len(queue):,} people{_in(queues, lottery)} but only "
                f"{seats[lottery].sum():,.0f} seats. Add seats, or an option for the unplaced."
            )
        choices[queue] = _choose(values[queue], seats[lottery])
    return _allocate(Labels(choices, options), positions, queues, seats, rows)


def rebuild_choice_sets(
    choices: Any, positions: Any, *, lotteries: Any = None, capacities: Any = None
) -> Allocation:
    """Work out which options were open to each person in a queue.

    Pass everyone who chose. Drop rows, or split them into groups, only afterwards.

    Parameters
    ----------
    choices : column
        The option that each person took.
    positions : column
        Places in the queue. Lower chooses earlier.
    lotteries : column, optional
        Labels of separate queues.
    capacities : mapping or DataFrame, optional
        Seats by option. A DataFrame has one row for each lottery. Without capacities, an option
        closes after its last chooser, which is right only if every seat fills.

    Returns
    -------
    Allocation
    """
    rows = Rows()
    chosen = rows.labels(choices, "choices")
    places = rows.numbers(positions, "positions")
    queues = rows.labels(lotteries, "lotteries")
    _check_positions(places, queues)
    if capacities is None:
        seats: Floats = np.zeros((len(queues.names), len(chosen.names)))
        np.add.at(seats, (queues.codes, chosen.codes), 1)
        return _allocate(chosen, places, queues, seats, rows)
    seats, options = _seats(capacities, queues)
    chosen = Labels(match_choices(chosen, options, "capacities"), options)
    return _allocate(chosen, places, queues, seats, rows)


def check_ranks(group: Group, ranks: Floats, queues: Labels, record: Record) -> None:
    """Warn of ranks that are not places in the queues from which a group's choice sets came."""
    ranks, lotteries = ranks[group.rows], queues.codes[group.rows]
    # Among equal ranks, larger sets go first.
    order = np.lexsort((-group.available.sum(axis=1), ranks, lotteries))
    ranks, lotteries, available = ranks[order], lotteries[order], group.available[order]
    reopened = (available[1:] & ~available[:-1]) & (np.diff(lotteries) == 0)[:, None]
    if reopened.any():
        row, option = np.argwhere(reopened)[0]
        record.warn(
            kf.PoorFitWarning(
                f"Option {group.options[option]!r} opens as ranks rise"
                f"{_in(queues, lotteries[row])}{group.where}, but choice sets shrink along a "
                "queue. Give the first chooser the lowest rank, or utilities change sign, and "
                "pass lotteries for separate queues, or their differences bias every estimate."
            )
        )
    present, first, sizes = np.unique(lotteries, return_index=True, return_counts=True)
    low, high = ranks[first], ranks[first + sizes - 1]
    for at in np.flatnonzero((sizes >= _ENOUGH_TO_SPREAD) & (high - low < 0.5))[:1]:
        record.warn(
            kf.PoorFitWarning(
                f"The ranks{_in(queues, present[at])}{group.where} run only from {low[at]:.3g} to "
                f"{high[at]:.3g}, so amenities are unreliable. Pass each position over the size of "
                "its own lottery, and do not select people by their place in the queue."
            )
        )


def _choose(utilities: Floats, seats: Floats) -> Codes:
    """Return the choices along one queue, a stretch with the same open set at a time."""
    choices = np.empty(len(utilities), dtype=np.intp)
    left, start = seats.copy(), 0
    while start < len(utilities):
        is_open = left > 0
        favourites = np.where(is_open, utilities[start:], -np.inf).argmax(axis=1)
        taken = np.cumsum(favourites[:, None] == np.arange(len(seats)), axis=0)
        fills = ((taken >= left) & is_open).any(axis=1)
        length = int(fills.argmax()) + 1 if fills.any() else len(favourites)
        choices[start : start + length] = favourites[:length]
        left, start = left - taken[length - 1], start + length
    return choices


def _allocate(
    chosen: Labels, positions: Floats | Codes, queues: Labels, seats: Floats, rows: Rows
) -> Allocation:
    available: Flags = np.empty((rows.size, len(chosen.names)), dtype=bool)
    ranks = np.empty(rows.size)
    for lottery, queue in _queues(positions, queues):
        takes = chosen.codes[queue, None] == np.arange(len(chosen.names))
        taken = takes.cumsum(axis=0)
        for option in np.flatnonzero(taken[-1] > seats[lottery]):
            raise kf.DataError(
                f"Option {chosen.names[option]!r} has {seats[lottery, option]:,.0f} seats"
                f"{_in(queues, lottery)} but {taken[-1, option]:,} choosers, so some choices are "
                "outside their choice sets. Correct the capacities or the choices."
            )
        available[queue] = taken - takes < seats[lottery]
        ranks[queue] = np.arange(1, len(queue) + 1) / len(queue)
    options = pd.Index(chosen.names)
    return Allocation(
        pd.DataFrame(available, index=rows.index, columns=options),
        pd.Series(options[chosen.codes], index=rows.index, name="choice"),
        pd.Series(ranks, index=rows.index, name="rank"),
    )


def _queues(positions: Floats | Codes, queues: Labels) -> Iterator[tuple[int, Codes]]:
    """Give each lottery's rows, in the order in which they choose."""
    order = np.lexsort((positions, queues.codes))
    return enumerate(np.split(order, np.bincount(queues.codes).cumsum()[:-1]))


def _in(queues: Labels, lottery: int) -> str:
    return "" if queues.names == [None] else f" in lottery {queues.names[lottery]!r}"


def _check_positions(positions: Floats, queues: Labels) -> None:
    gapped = []
    lines = {lottery: positions[queue] for lottery, queue in _queues(positions, queues)}
    # A queue is numbered from 0 or 1, or on from the end of another.
    starts = {places[-1] + 1 for places in lines.values()}
    for lottery, places in lines.items():
        for repeated in places[1:][np.diff(places) == 0]:
            raise kf.DataError(
                f"Position {repeated:g} appears twice{_in(queues, lottery)}, so the order of "
                "choosing is unknown. Remove duplicates, or pass lotteries for separate queues."
            )
        starts_late = places[0] > 1 and places[0] not in starts
        if starts_late or places[-1] - places[0] >= len(places):
            gapped.append(lottery)
    if gapped and (positions % 1 == 0).all():
        warn(
            kf.DroppedRowsWarning(
                f"The positions{_in(queues, gapped[0])} have gaps, or start above 1. If people "
                "who took seats are missing, the choice sets and ranks are wrong: rebuild them "
                "before dropping rows or splitting by group. If nobody is missing, number the "
                "positions consecutively from 1."
            )
        )


def _seats(capacities: Any, queues: Labels) -> tuple[Floats, list[Any]]:
    """Return seats by lottery and option, and the options' labels."""
    if isinstance(capacities, Mapping | pd.Series):
        capacities = pd.DataFrame([dict(capacities)] * len(queues.names))
    elif not isinstance(capacities, pd.DataFrame):
        raise kf.DataError(
            f"capacities is of type {type(capacities).__name__}. Pass a mapping from options to "
            "seats, or a DataFrame with one row for each lottery and one column for each option."
        )
    elif not (queues.names == [None] and len(capacities) == 1):
        if not (capacities.index.is_unique and set(queues.names) <= set(capacities.index)):
            raise kf.DataError(
                "capacities needs exactly one row for each lottery. Pass lotteries, and index "
                "capacities by their labels."
            )
        # With loc, the labels False and True would be read as a mask.
        rows = {label: at for at, label in enumerate(capacities.index)}
        capacities = capacities.iloc[[rows[name] for name in queues.names]]
    seats, options = Rows().matrix(capacities, "capacities")
    for wrong in seats[(seats < 0) | (seats % 1 != 0)]:
        raise kf.DataError(f"capacities holds {wrong:g}. Pass whole numbers of seats, from 0 up.")
    return seats, options
