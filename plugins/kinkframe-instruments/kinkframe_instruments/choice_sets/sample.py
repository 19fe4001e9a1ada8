"""The data of a study of choice sets."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd

import kinkframe as kf
from kinkframe_instruments._columns import Labels, Rows, as_flags, recode
from kinkframe_instruments._inference import require_clusters
from kinkframe_instruments._types import Codes, Flags, Floats

INDEPENDENCE = (
    "Given group and lottery, choice sets are independent of preferences and potential outcomes, "
    "and affect the outcome only through the option chosen."
)


@attrs.frozen(eq=False)
class Group:
    """The people of one group. ``rows`` are their places in the whole sample."""

    label: Any
    rows: Codes
    options: list[Any]
    available: Flags
    choices: Codes
    outcomes: Floats
    clusters: Codes | None

    @property
    def where(self) -> str:
        """The words that name this group in a message."""
        return "" if self.label is None else f" in group {self.label!r}"

    @property
    def chose(self) -> Floats:
        """A dummy for each option."""
        return np.eye(len(self.options))[self.choices]

    def key(self, estimand: str, option: int | None = None) -> str:
        """Name an estimate of this group."""
        prefix = "" if self.label is None else f"{self.label}."
        return prefix + estimand + ("" if option is None else f"[{self.options[option]}]")

    def choice_sets(self) -> tuple[Flags, Codes]:
        """Return the distinct choice sets, and which one each person had."""
        codes = np.zeros(len(self.rows), dtype=np.intp)
        # Sorting whole rows is slow, so they are numbered a byte at a time.
        for byte in np.packbits(self.available, axis=1).T:
            _, first, codes = np.unique(codes * 256 + byte, return_index=True, return_inverse=True)
        return self.available[first], codes

    def describe_set(self, members: Flags) -> str:
        """Name a choice set."""
        return "{" + ", ".join(str(self.options[at]) for at in np.flatnonzero(members)) + "}"


@attrs.frozen(eq=False)
class ChoiceSample:
    """Everyone, and the group that each belongs to."""

    everyone: Group
    membership: Labels

    def groups(self) -> Iterator[Group]:
        """Give each group in turn, in an order of rows that does not depend on the data's."""
        whole = self.everyone
        order = np.lexsort((whole.outcomes, whole.choices, *whole.available.T))
        for code, label in enumerate(self.membership.names):
            rows = order[self.membership.codes[order] == code]
            columns = whole.available[rows], whole.choices[rows], whole.outcomes[rows]
            group = Group(label, rows, whole.options, *columns, None)
            if whole.clusters is not None:
                clusters = require_clusters(recode(whole.clusters[rows]), group.where)
                group = attrs.evolve(group, clusters=clusters)
            yield group

    def describe(self) -> str:
        """Say what the data hold."""
        whole = self.everyone
        text = f"{len(whole.rows):,} people; {len(whole.options)} options"
        if self.membership.names != [None]:
            text += f"; groups {', '.join(map(str, self.membership.names))}"
        return text if whole.clusters is None else f"{text}; {whole.clusters.max() + 1:,} clusters"

    def cells(self) -> pd.DataFrame:
        """Count the people with each choice set, and the choosers of each option among them."""
        tables = {}
        for group in self.groups():
            sets, codes = group.choice_sets()
            counts = np.zeros(sets.shape, dtype=int)
            np.add.at(counts, (codes, group.choices), 1)
            tables[group.label] = pd.DataFrame(
                np.column_stack([counts.sum(axis=1), counts]),
                index=pd.Index(map(group.describe_set, sets), name="choice_set"),
                columns=["size", *(f"chose[{option}]" for option in group.options)],
            )
        return by_group(tables)


def by_group(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    """Stack the groups' tables, labelled if there are groups."""
    if None in tables:
        return tables[None]
    # A label that is a tuple stays one label.
    labels = pd.Index(list(tables), name="group", tupleize_cols=False)
    stacked = pd.concat(tables.values())
    groups = labels.repeat([len(table) for table in tables.values()])
    return stacked.set_axis(pd.MultiIndex.from_arrays([groups, stacked.index]))


def match_choices(chosen: Labels, options: list[Any], source: str) -> Codes:
    """Return each choice's place among the options."""
    for unknown in (label for label in chosen.names if label not in options):
        raise kf.DataError(
            f"choices holds {unknown!r}, but the options in {source} are {options}. "
            "Use the same labels in both."
        )
    return np.array([options.index(label) for label in chosen.names])[chosen.codes]


def read_choices(
    rows: Rows, available: Any, outcomes: Any, columns: dict[str, Any]
) -> ChoiceSample:
    """Check the arguments of ``fit``, whose keywords are in ``columns``."""
    numbers, options = rows.matrix(available, "X")
    is_open = as_flags(numbers, "X, which says whether each option was open,")
    if len(options) < 2:
        raise kf.DataError("X has one column. Pass one for each option, and at least two.")
    outcomes = rows.outcomes(outcomes)
    choices = match_choices(rows.labels(columns["choices"], "choices"), options, "X")
    outside = np.flatnonzero(~is_open[np.arange(rows.size), choices])
    if outside.size:
        row = outside[0] if rows.index is None else rows.index[outside[0]]
        raise kf.DataError(
            f"Row {row} chose {options[choices[outside[0]]]!r}, which is outside its choice set "
            f"({outside.size:,} of {rows.size:,} rows are like this). Correct the choices or the "
            "sets; rebuild_choice_sets derives the sets from the queue."
        )
    clusters = None
    if columns["clusters"] is not None:
        clusters = rows.labels(columns["clusters"], "clusters").codes
    everyone = Group(None, np.arange(rows.size), options, is_open, choices, outcomes, clusters)
    return ChoiceSample(everyone, rows.labels(columns["groups"], "groups"))


def read_ranks(rows: Rows, ranks: Any) -> Floats:
    """Return places in the queue, as shares of its length."""
    values = rows.numbers(ranks, "ranks")
    if values.min() < 0 or values.max() > 1 or not np.ptp(values):
        raise kf.DataError(
            f"ranks runs from {values.min():g} to {values.max():g}. Pass each position over the "
            "size of its lottery, as Allocation.ranks has it."
        )
    return values
