"""What published tables hold besides data: footnotes, totals and marks for hidden counts."""

import re
from collections.abc import Sequence

from kinkframe.data.files.bands import parse_band, without_reference
from kinkframe.data.files.names import unaccented
from kinkframe.data.files.numbers import is_numeric

# A dash means nil in some tables, but unknown is the reading that cannot mislead.
SUPPRESSED = re.compile(
    r"[(\[]?([csdx]|np|n\.p\.|n\.a\.|supp(ressed)?|confidential|withheld)[)\]]?|\.\.+[a-z]?|\u2026"
    r"|\*+|:|/|[-\u2013\u2014]+|(<=?|\u2264) ?\d+",
    re.I,
)
# The words below are in lower case and without accents.
_TOTAL = re.compile(
    r"(.* )?(sub|sous)?-? ?total(s|e|t|es)?\b.*|all(?! other)( \D+)?|sum|both( sexes)?|overall|"
    r"(ins)?gesamt|zusammen|(zwischen)?summe|ensemble\D*|tou(s|tes)\b\D*|totaal|i alt|summa|"
    r"samtliga|yhteensa|kaikki|tod[oa]s|ambos sexos|razem|ogo\u0142em|celkem|_t"
)
_STATISTIC = re.compile(
    r"(mean|median|average|moyenne|mediane|mittelwert|durchschnitt|promedio|mediana?)( \D+)?"
)
_UNKNOWN = re.compile(
    r"unknown|missing|not (stated|known|reported|specified|available)|unspecified|inconnu|"
    r"non (declare|renseigne)|unbekannt|ohne angabe|no consta|onbekend|uoplyst|tuntematon"
)
_CAPTION = re.compile(
    r"(data )?(sources?|(foot)?notes?|n\.?b\.?|key|symbols|quellen?|anmerkung(en)?|hinweis|stand|"
    r"champ|lecture|fuentes?|notas?|fonte|bron|kalla|kilde|lahde|(last )?updated|copyright)\b"
    r"[^:]{0,12}:"
)
_FOOTNOTE_MARK = re.compile(
    r"[*†‡©#]|[(\[](note )?\w{1,2}[)\]] |(\d\d?[.)]|[a-z]\)) |"
    r"[a-z]\.( \S+){3}|\.\.+\w? |\d [a-z]"
)
YEAR = re.compile(r"(19|20)\d\d")
# Footnotes are looked for among this many rows at the end.
FOOTER_ROWS = 200


def is_total(text: str) -> bool:
    """Say whether a label names a total or a subtotal."""
    return bool(_TOTAL.fullmatch(unaccented(without_reference(text)).rstrip(":. ")))


def is_statistic(text: str) -> bool:
    """Say whether a label names a mean or a median, which some tables put below their counts."""
    return bool(_STATISTIC.fullmatch(unaccented(without_reference(text))))


def is_unknown(text: str) -> bool:
    """Say whether a label names the units whose outcome is not known."""
    return bool(_UNKNOWN.fullmatch(unaccented(without_reference(text))))


def footer_start(rows: Sequence[Sequence[str]], width: int) -> int:
    """Return where the footnotes at the end of some rows begin. Blank rows are among them."""
    start, follows_gap = len(rows), False
    for at, row in enumerate(rows):
        filled = [cell.strip() for cell in row if cell.strip()]
        if filled and _is_note(filled, len(row) != width, width, follows_gap):
            start, follows_gap = min(start, at), True
        elif filled:
            start, follows_gap = len(rows), False
        else:
            follows_gap = True
    return start


def _is_note(filled: list[str], is_ragged: bool, width: int, follows_gap: bool) -> bool:
    first = unaccented(filled[0])
    has_amount = any(is_numeric(cell) and not YEAR.fullmatch(cell) for cell in filled)
    if _CAPTION.match(first) and (is_ragged or follows_gap or not has_amount):
        return True
    words = len(re.findall(r"[^\W\d]{2,}", first))
    # An unquoted comma splits a sentence into fields, which may even number the same as a row's.
    is_sentence = words >= 3 and is_ragged
    if not is_sentence and any(map(is_numeric, filled)):
        return False
    # A band whose count is hidden has no number either.
    if parse_band(filled[0]) and all(len(cell.split()) < 3 for cell in filled[1:]):
        return False
    if _FOOTNOTE_MARK.match(first):
        return bool(re.search(r"[^\W\d]{2}", " ".join(filled)))
    is_alone = len(filled) == 1 or is_ragged
    if follows_gap:
        return words >= (2 if width == 1 else 1) and (
            is_alone or len(" ".join(filled).split()) >= 8
        )
    return is_alone and words >= (3 if is_ragged else 6)
