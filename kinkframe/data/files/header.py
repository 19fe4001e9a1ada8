"""Finding a table's header among its first rows, alike in text files and in workbooks."""

import itertools
import re
from collections.abc import Collection, Sequence

import attrs

from kinkframe.data.files.bands import parse_band
from kinkframe.data.files.clock import is_time
from kinkframe.data.files.names import Header, simplified
from kinkframe.data.files.notes import SUPPRESSED, YEAR
from kinkframe.data.files.numbers import CURRENCY, is_missing, is_numeric

HEAD_ROWS = 200
_TITLE_ROWS, _MOST_HEADER_ROWS = 50, 3
_UNIT = re.compile(r"[(\[]\D+[)\]]|%|\W*000s|(in )?(thousands|millions)|number|no\.|count", re.I)

Row = Sequence[str]


@attrs.frozen
class Found:
    """A header, the position of its last row, and a score by which to compare it with others.

    The score begins with the number of wanted names that it has, and how even its table is.
    """

    header: Header
    last_row: int
    score: tuple[float, ...]


def find_header(
    rows: Sequence[Row], names: Sequence[str], merged_down: Collection[int] = ()
) -> Found | None:
    """Return the rows that have the most of the names, above the most even table.

    ``merged_down`` has the rows in which a workbook's cell is merged with the one below.
    """
    places = [at for at, row in enumerate(rows) if "".join(row).strip()]
    filled = [[cell.strip() for cell in rows[at]] for at in places]
    best, widest_heading = None, 0
    for top, row in enumerate(filled[:_TITLE_ROWS]):
        has_data = any(_is_value(cell) and not YEAR.fullmatch(cell) for cell in row)
        # A row of data may happen to hold a name such as 2020.
        if has_data and _width(row) <= widest_heading:
            continue
        if not has_data and 2 * sum(map(bool, row)) > _width(row):
            widest_heading = max(widest_heading, _width(row))
        end = top + 1
        while end < min(len(filled), top + _MOST_HEADER_ROWS) and (
            (places[end - 1] in merged_down and not has_data)
            or _continues(filled[end - 1], filled[end], filled[end + 1 : end + 6])
        ):
            end += 1
        block, body = filled[top:end], filled[end:]
        header = _shortest_header(block, names)
        # A header that comes again starts a second table, and the first is no title to be skipped.
        has_all = best and 1 < len(names) == best.score[0]
        if best and (has_all or header.labels == best.header.labels):
            between = rows[best.last_row + 1 : places[top]]
            if any(_is_value(cell.strip()) for each in between for cell in each):
                continue
        found, width, fields = header.count(names), len(header.labels), max(map(len, block))
        fits = [len(each) >= width and not "".join(each[fields:]) for each in body]
        evenness = sum(fits) / max(len(fits), 1)
        # Without the names to go by, the widest row is the likeliest header.
        score = (found, evenness if found else evenness > 0.5, width)
        if best is None or score > best.score:
            # A column with no name may still hold data, as a row index does.
            if any("".join(each[width:fields]) for each in body):
                header = Header([*header.labels, *[()] * (fields - width)])
            best = Found(header, places[end - 1], score)
    return best


def _width(row: Row) -> int:
    return max(at for at, cell in enumerate(row) if cell) + 1


def _is_value(cell: str) -> bool:
    return bool(re.search(r"\d", cell)) and (is_numeric(cell) or is_time(cell))


def _is_word(cell: str) -> bool:
    return not (_is_value(cell) or is_missing(cell) or SUPPRESSED.fullmatch(cell))


def _continues(upper: Row, row: Row, body: Sequence[Row]) -> bool:
    """Say whether a row is one more row of the header, and not the first of the data."""
    if not all(not cell or _is_word(cell) or YEAR.fullmatch(cell) for cell in row):
        return False
    named = [at for at, cell in enumerate(upper) if cell]
    if len(named) == 1 and not any(row[: named[0]]) and _width(row) > 1:
        return False  # The upper row is a title.
    over_values = [
        cell
        for at, cell in enumerate(row)
        if cell and any(_is_value(each[at]) for each in body if at < len(each))
    ]
    if years := [at for at, cell in enumerate(row) if YEAR.fullmatch(cell)]:
        # Years are labels only if they differ under one label, or under none with a gap before.
        labels = _spread(upper, row)
        groups = [list(group) for _, group in itertools.groupby(years, labels.__getitem__)]
        if len({row[at] for at in years}) > 1 and all(len(group) > 1 for group in groups):
            return all(labels[at] for at in years)
        is_stub_blank = len(years) > 1 and not row[named[0]] and named[0] < years[0]
        return is_stub_blank and all(int(row[a]) == int(row[years[0]]) for a in years)
    is_banded = any(parse_band(cell) for cell in row if cell)
    if is_banded and not all(parse_band(cell) for cell in over_values):
        return False
    return len(over_values) > 1 or any(
        _UNIT.fullmatch(cell) or CURRENCY.fullmatch(cell) for cell in over_values
    )


def _spread(labels: Row, below: Row) -> list[str]:
    """Give each column the label that spans it, which is written once for several columns."""
    labels = [*labels, *[""] * (len(below) - len(labels))]
    # Where the names below repeat in blocks, a label may be centred over its block.
    names, blocks = [simplified(cell) for cell in below], list[list[int]]()
    for at in (at for at, name in enumerate(names) if name and names.count(name) > 1):
        if not blocks or names[at] in {names[each] for each in blocks[-1]}:
            blocks.append([])
        blocks[-1].append(at)
    own = [{labels[at] for at in block} - {""} for block in blocks]
    if all(len(found) == 1 for found in own):
        for block, (label,) in zip(blocks, own, strict=True):
            for at in block:
                labels[at] = label
    for at in range(1, len(below)):
        if below[at] and below[at - 1] and not labels[at]:
            labels[at] = labels[at - 1]
    return labels


def _shortest_header(block: list[list[str]], names: Sequence[str]) -> Header:
    """Join a header's rows, leaving out any at the top that tell no columns apart."""
    header = _joined(block)
    if len(block) > 1:
        shorter = _shortest_header(block[1:], names)
        named = [simplified(name) for name in shorter.names if name]
        is_enough = len(set(named)) == len(named) and len(shorter.labels) == len(header.labels)
        if is_enough and 0 < header.count(names) <= shorter.count(names):
            return shorter
    return header


def _joined(block: list[list[str]]) -> Header:
    width = max(map(_width, block))
    rows = [[*row, *[""] * width][:width] for row in block]
    below = rows[-1]
    for at in reversed(range(len(rows) - 1)):
        rows[at] = _spread(rows[at], below)
        below = [f"{upper} {lower}".strip() for upper, lower in zip(rows[at], below, strict=True)]
    return Header([tuple(filter(None, labels)) for labels in zip(*rows, strict=True)])
