"""Numbers written as text. Only plain numerals are read; the rest must never pass for labels."""

import re

from .._typing import Array
from .labels import Labels, Place

_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_DIGITS = r"[.,]?\d[\d.,'\u2019\s_]*(?:[eE][+-]?\d+)?"
_SYMBOLS = r"""[\s'"=()+\-\u2212\u2013$€£¥₹₩₽%‰°]*"""
_DECORATED = re.compile(
    rf"{_SYMBOLS}(?:[A-Z]{{1,2}}\$|(?:USD|EUR|GBP|CHF|JPY)\s?)?{_SYMBOLS}{_DIGITS}{_SYMBOLS}"
)
_WITH_UNIT = re.compile(rf"{_SYMBOLS}({_DIGITS})°?([^\W\d][^\d\s]{{0,7}}[23]?)")
_THOUSANDS = re.compile(r"[+-]?\d{1,3}(?:,\d{3})+(?:\.\d*)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]*,\d+(?:[eE][+-]?\d+)?")
_BAND = re.compile(r"\d+\s*[-\u2013]\s*\d+")
_ORDINALS = {"st", "nd", "rd", "th"}
# Fewer whole numbers with one ending, such as 2WD and 4WD, are as good as labels.
_FEWEST_MEASUREMENTS = 6
# So few whole numbers may be codes or kinds, as the cylinders of an engine are.
_MOST_CODES = 12
_WHOLE = re.compile(r"[+-]?\d+(?:\.0*)?", re.A)
_WORDS = re.compile(r"[^\W\d_]{2,}(?:[ -][^\W\d_]+)*")
# What people and programs write for a gap, an error or a total.
_NOT_A_LEVEL = re.compile(
    r"(?:na|nan|nd|nr|ns|nc|nk|dk|nat|nil|null|none|void|blank|empty|miss|missing|unk|unknown|tb[acd]"
    r"|x+|err|error|invalid|pending|refused|undefined|unavailable|unspecified|unrecorded|withheld"
    r"|(?:grand |sub-? ?)?total|sum|mean|average|(?:not?|dont|do not)[ -].*)",
    re.I,
)


def read_numbers(labels: Labels) -> Array | None:
    """``None`` unless every cell is a plain numeral."""
    if all(map(_PLAIN.fullmatch, labels.texts)):
        return labels.spread([float(text) for text in labels.texts])
    return None


def first_word(labels: Labels) -> int:
    """The code of the first label that is not a plain numeral."""
    return next(k for k, text in enumerate(labels.texts) if not _PLAIN.fullmatch(text))


def word_among_codes(labels: Labels, place: Place) -> int | None:
    """The code of the first word, if the column is a few whole numbers beside real words."""
    words = [k for k, text in enumerate(labels.texts) if not _WHOLE.fullmatch(text)]

    def is_real(code: int) -> bool:
        text, rows = labels.texts[code], (labels.codes == code).nonzero()[0]
        # Units stand in the first row alone, and a repeated header has the column's name.
        is_heading = rows[-1] == 0 or text == str(place.column).strip()
        return bool(_WORDS.fullmatch(text)) and not (_NOT_A_LEVEL.fullmatch(text) or is_heading)

    are_few = 0 < len(labels.texts) - len(words) <= _MOST_CODES
    return words[0] if words and are_few and all(map(is_real, words)) else None


def problem_with_numbers(labels: Labels, place: Place) -> str | None:
    """What keeps a column from being numbers, if it mostly holds them."""
    texts = labels.texts
    is_number = [bool(_DECORATED.fullmatch(text)) for text in texts]
    is_number = [a or b for a, b in zip(is_number, _have_units(texts), strict=True)]
    others = [k for k, text in enumerate(texts) if not _PLAIN.fullmatch(text)]
    # As 0, 1-19 and 20+.
    are_bands = (
        len(texts) - len(others) < 2 and len(texts) < 12 and any(map(_BAND.fullmatch, texts))
    )
    if are_bands or not labels.are_mostly(is_number):
        return None
    code = next((k for k in others if not is_number[k]), others[0])
    if not is_number[code]:
        remedy = f"If it marks a gap, pass na_values={[texts[code][:60]]} to read_csv"
        remedy += " (null_values= in polars)"
        if labels.codes[0] == code:
            remedy += "; if its row holds units or headings, skip it with skiprows="
    elif all(_THOUSANDS.fullmatch(texts[k]) for k in others):
        remedy = "Pass thousands=',' to read_csv, or decimal=',' if the comma is a decimal point"
    elif all(_DECIMAL_COMMA.fullmatch(texts[k]) for k in others):
        has_points = any("." in texts[k] for k in others)
        remedy = (
            f"Pass decimal=','{' and thousands=' + repr('.') if has_points else ''} to read_csv"
        )
    else:
        remedy = (
            "Remove its symbols, units or separators, with read_csv's thousands= or converters="
        )
    return f"{place.table} contains the text {labels.cell(code, place)}, among numbers. {remedy}"


def _have_units(texts: list[str]) -> list[bool]:
    matches = [_WITH_UNIT.fullmatch(text) for text in texts]
    found = [match for match in matches if match and match[2].lower() not in _ORDINALS]
    has_fraction = any(re.search(r"[.,]\d", match[1]) for match in found)
    units = {match[2].lower() for match in found}
    # Each unit must recur, unlike the endings of 1Story, 1.5Fin and 2fmCon.
    recur = len(units) == 1 or len(found) >= 4 * len(units)
    are_measurements = recur and (has_fraction or len(found) >= _FEWEST_MEASUREMENTS)
    return [are_measurements and match is not None for match in matches]
