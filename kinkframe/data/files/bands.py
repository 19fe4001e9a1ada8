"""Bands written as text, such as "$1,000.01 - $2,000", "10 000 à 12 000" or "200,000+"."""

import re

import attrs

from kinkframe._types import Closed
from kinkframe.data.files.clock import is_time
from kinkframe.data.files.names import unaccented
from kinkframe.data.files.numbers import CURRENCY, is_numeric

# All words are in lower case and without accents. The languages are English, French, German,
# Spanish, Portuguese, Italian, Dutch, and those of the Nordic countries.
_AND = r"(?:and|or|&|et|ou|und|oder|[uo]\.|y|o|e|en|of|och|og|eller|tai|ja)"
_LESS = (
    r"under|below|less(?: than)?|fewer(?: than)?|lower than|moins(?: de)?|inferieure?s? a|"
    r"unter|weniger(?: als)?|menos(?: de| que)?|menor (?:de|que|a)|inferior a|abaixo de|"
    r"meno(?: di)?|inferiore a|minder(?: dan)?|onder|mindre(?: an| end| enn)?|alle"
)
_MORE = (
    r"over|above|more(?: than)?|greater(?: than)?|higher(?: than)?|exceeding|plus(?: de)?|"
    r"superieure?s? a|au-dela de|uber|ueber|mehr(?: als)?|mas(?: de| que)?|mayor (?:de|que|a)|"
    r"superior a|mais(?: de)?|acima de|oltre|piu(?: di)?|meer(?: dan)?|boven|"
    r"mere?(?: an| end| enn)?|yli"
)
_UP_TO = (
    r"up to(?: and including)?|upto|at most|jusqu.?a|bis(?: zu| einschl\w*\.?)?|hasta|ate|fino a|"
    r"tot en met|t/m|hogst|hochstens|til og med|op til|inntil|upp till|enintaan|tot"
)
_FROM = r"from|at least|a partir de|ab|mindestens|desde|vanaf|fran|fra|minst|vahintaan"
_TO = (
    r"to|through|thru|but|and|a|au|et|bis|und|hasta|y|ate|e|tot|en|till?|och|og|do|"
    r"-+|~|\.\.+|/|_"
)


def _phrase(words: str) -> str:
    return rf"(?<![^\W\d])(?:{words})(?![^\W\d])"


# In order, since "not over" and "or less" hold the words of later entries.
_DIRECTIONS = {
    "at most": rf"<=|=<|≤|{_phrase(f'(?:not?|nicht) (?:{_MORE})|less than or equal to')}|"
    + _phrase(f"{_AND} (?:{_LESS}|lower|darunter|derunder)(?= ?(?:$|[^\\s\\d#]))"),
    "at least": rf">=|=>|≥|\+|{_phrase(f'(?:not?|nicht) (?:{_LESS})')}|"
    + _phrase(f"{_AND} (?:{_MORE}|up(?:wards?)?|dar[uo]ver|daruber|derover|hoger|enemman)")
    + "|(?<=# )plus$",
    "below": rf"<|{_phrase(_LESS)}",
    "above": rf">|{_phrase(_MORE)}",
    "up to": _phrase(_UP_TO),
    "from": _phrase(_FROM),
}
_DIRECTION_PATTERNS = {name: re.compile(pattern) for name, pattern in _DIRECTIONS.items()}
_DOWNWARDS = ("at most", "below", "up to")
_CONNECTOR = re.compile(_phrase(_TO))
_SCALES = {
    1e3: r"k|thousand|tsd\.?|tausend|mille|mil|tkr",
    1e6: r"m|mn|mio\.?|mln|mill(?:ion(?:s|en)?|on(?:es)?|\.)",
    1e9: r"bn|billion|mrd\.?|milliard(?:s|en)?",
}
_DIGITS = r"\d+(?::\d\d)+|(?:\d{1,3}(?:[ '\u2019]\d{3}(?!\d))+|\d+|(?<![\w.])(?=\.\d))(?:[.,]\d+)*"
_AMOUNT = re.compile(
    rf"((?:{_DIGITS})(?:e[+-]?\d+)?|\binf(?:inity)?\b)"
    rf"(?: ?({'|'.join(_SCALES.values())})(?![\w/]))?"
)
_INTERVAL = re.compile(r"([\[(\]])(.+)([\])\[])")
_NIL = r"nil|zero|null?|neant|cero|keine?|no(?: [a-z]+){0,2} (?:income|earnings|turnover)"
_LOSS = r"(?:net )?loss(?:es)?|negati(?:ve?|f|vo)|deficit|verlust|pertes?"
_NOT_POSITIVE = re.compile(
    rf"(?P<nil>{_NIL}|0)?(?: income)?(?: (?:or|and) |/)?(?P<loss>{_LOSS})?"
    rf"(?:(?: (?:or|and) |/)(?:{_NIL}|0))?(?: income)?"
)
_REFERENCE = re.compile(
    r"(?<=\S) ?(\[(note )?\w{1,2}\]|\(([a-z]|\d)\)|[*†‡]+|[¹²³\u2070-\u2079]+\)?)\s*\Z", re.I
)
# An area or a volume, which would otherwise be read as millions with a footnote.
_METRES = re.compile(r"(?<=[\d ])m[²³]|(?<=[\d ])m[23]\b")
# A unit such as "hours a week" may follow a band. With more words than this, it is a sentence.
_MOST_OTHER_WORDS = 3
_VERBS = frozenset({"is", "are", "was", "were", "has", "have", "est", "sont", "ist", "sind"})


@attrs.frozen
class End:
    """An end of a band: its digits, still to be read under a decimal mark, and their multiple."""

    digits: object
    scale: float = 1.0


@attrs.frozen
class Band:
    """A band's ends, with None for an open one, and the end that its wording includes."""

    low: End | None
    high: End | None
    closed: Closed | None = None

    @classmethod
    def at(cls, value: object) -> "Band":
        """Make the band of a single value."""
        return cls(End(value), End(value))

    @property
    def is_range(self) -> bool:
        """Whether both ends are given, and differ."""
        return self.low is not None and self.high is not None and self.low != self.high


NIL = Band.at(0.0)


def without_reference(text: str) -> str:
    """Remove a mark that points to a footnote, such as [a] or a raised digit."""
    return _REFERENCE.sub("", text) if re.search(r"\w", text[:-1]) else text


def parse_band(text: str) -> Band | None:
    """Return the band that some text describes, or None if it describes none."""
    if not CURRENCY.search(text):
        text = _METRES.sub(" metres", text)
    text = without_reference(text.strip())
    if is_numeric(text) or is_time(text):
        return Band.at(text)
    text = re.sub(r"[\u2010-\u2015\u2212]", "-", unaccented(CURRENCY.sub("", text)))
    text = re.sub(r"(?<=\d)[.,]-(?= |$)", "", text)  # As in 5.000,- for a whole amount.
    if text and (words := _NOT_POSITIVE.fullmatch(text)) and (words["loss"] or words["nil"]):
        return Band(None, End(0.0)) if words["loss"] else NIL
    if interval := _INTERVAL.fullmatch(text):
        return _interval(*interval.groups())
    ends, gaps = _split(text)
    others = re.findall(r"[^\W\d]+", _CONNECTOR.sub("", _without_directions(gaps)))
    if len(others) > _MOST_OTHER_WORDS or _VERBS.intersection(others):
        return None
    if len(ends) == 1:
        return _open_band(ends[0], "#".join(gaps))
    return _closed_band(ends, gaps) if len(ends) == 2 else None


def open_direction(text: str) -> str | None:
    """Return "down" or "up" for words with no number, such as "under" or "and over"."""
    direction = None if re.search(r"\d", text) else _direction(unaccented(text))
    if direction is None or len(text.split()) > _MOST_OTHER_WORDS:
        return None
    return "down" if direction in _DOWNWARDS else "up"


def _direction(words: str) -> str | None:
    return next((n for n, pattern in _DIRECTION_PATTERNS.items() if pattern.search(words)), None)


def _without_directions(gaps: list[str]) -> str:
    words = "#".join(gaps)
    for pattern in _DIRECTION_PATTERNS.values():
        words = pattern.sub(" ", words)
    return words


def _split(text: str) -> tuple[list[End], list[str]]:
    """Return the numbers in some text, and the words before, between and after them."""
    pieces = _AMOUNT.split(text)
    ends, gaps = [], pieces[::3]
    for at, (digits, word) in enumerate(zip(pieces[1::3], pieces[2::3], strict=True)):
        # After the first number, a dash is a minus sign only if something else joins the two.
        rest = gaps[at].removesuffix("-")
        if rest != gaps[at] and (not at or _CONNECTOR.search(rest) or _direction(rest)):
            gaps[at], digits = rest, f"-{digits}"
        scale = next((n for n, words in _SCALES.items() if re.fullmatch(words, word or "")), 1.0)
        ends.append(End(digits, scale))
    return ends, gaps


def _open_band(end: End, words: str) -> Band | None:
    direction = _direction(words)
    if direction in _DOWNWARDS or re.fullmatch(r"(-|\.\.+) ?#", words):
        return Band(None, end)
    if direction or re.fullmatch(r"# ?(-|\.\.+)", words):
        return Band(end, None)
    # A number with a unit after it, such as "40 hours".
    return Band(end, end) if re.fullmatch(r"(exactly )?#( ?[^\W\d]+)?", words) else None


def _closed_band(ends: list[End], gaps: list[str]) -> Band | None:
    before, between = _direction(gaps[0]), _direction(gaps[1])
    if between not in _DOWNWARDS and not _CONNECTOR.search(gaps[1]):
        return None
    low, high = ends
    # In "5-10k" the multiple belongs to both ends, and in "500-1k" it does not.
    sizes = [re.match(r"-?\d*", re.sub("[ ']", "", str(end.digits))) for end in ends]
    if low.scale == 1 and not re.search(r"[.,]\d{3}", str(low.digits)):
        first, second = (abs(int(size[0].rstrip("-") or 0)) if size else 0 for size in sizes)
        low = End(low.digits, high.scale) if first <= second else low
    closed: Closed | None = None
    # In "0 <= x < 10" the last sign is the one that concerns the upper end.
    if signs := re.findall("<=|=<|≤|<", gaps[1]):
        closed = "left" if signs[-1] == "<" else "right"
    elif between == "below":
        closed = "left"
    elif before == "above" or between == "at most":
        closed = "right"
    return Band(low, high, closed)


def _interval(opening: str, inside: str, closing: str) -> Band | None:
    """Read the notation of mathematics, in which pandas and R label their bins."""
    for separator in (";", ", ", ",", " - "):
        if len(parts := inside.split(separator)) == 2:
            (low, low_words), (high, high_words) = (_split(part.strip()) for part in parts)
            if len(low) == len(high) == 1 and not "".join(low_words + high_words).strip("+"):
                sides: dict[tuple[bool, bool], Closed] = {
                    (True, False): "left",
                    (False, True): "right",
                }
                return Band(low[0], high[0], sides.get((opening == "[", closing == "]")))
    return None
