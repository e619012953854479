"""Dates written as text. Nothing is guessed: not the order of day and month, nor a century."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .labels import Labels, Place

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_MONTH_NUMBERS = {name[:size]: k for k, name in enumerate(_MONTHS, 1) for size in (3, 4, 9)}

_YEAR, _DAY, _NAME = (
    r"(?P<year>\d{4})",
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    r"(?P<name>[a-z]{3,9})\.?",
)
_GAP = r"(?:[-/.,]\s*|\s+)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_TIME = (
    r"(?:(?:T|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?)?"
)
_FORMS = [
    re.compile(_WEEKDAY + form + _TIME, re.I)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?{_YEAR}",
        rf"{_DAY}{_GAP}?{_NAME}{_GAP}?{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_YEAR}[-/M](?P<month>0[1-9]|1[0-2]|[1-9])",
        rf"(?P<month>0[1-9]|1[0-2]|[1-9])[-/]{_YEAR}",
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"{_YEAR}[-\s]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[-/\s]?{_YEAR}",
        rf"{_YEAR}-?W(?P<week>\d\d)(?:-(?P<day>[1-7]))?",
        rf"{_YEAR}年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.A)
_ANY_MONTH = "(?:" + "|".join(_MONTH_NUMBERS) + r")\.?"
# What a date or a time of day looks like when it is none of the above.
_LIKE_A_DATE = re.compile(
    rf"\W*(?:\w+,? )?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}(?!\d)|\d\d?:\d\d|\d{{8}}T\d"
    rf"|\d\d?\.?[- ](?:de )?[^\W\d]{{3,10}}\.?[- ](?:de )?\d{{2}}).*"
    rf"|(?:\d\d?{_GAP}?{_ANY_MONTH}|{_ANY_MONTH}{_GAP}?\d\d?)(?:\W.*|\d\d)?",
    re.I,
)
_MISSING = {"nat", "nan"}
_UNKNOWN_FORM = (
    "a date or time in a form that could be misread. Convert the column by "
    "pandas.to_datetime(column, format=...), or to_timedelta for times of day"
)
_OPEN_ORDER = (
    "and no row shows whether the day or the month comes first. Pass parse_dates= with dayfirst= "
    "or date_format= to read_csv"
)


@dataclass(frozen=True)
class TextDates:
    # In UTC.
    values: NDArray[np.datetime64]
    # Whether 03/04/2024 is in April; None if the column has no such dates.
    day_first: bool | None = None


def read_dates(labels: Labels, place: Place, day_first: bool | None) -> TextDates | str | None:
    """The dates; or what keeps a column of dates from being read; or ``None`` if it holds none."""
    texts, missing = labels.texts, np.datetime64("NaT", "us")
    if all(map(_ISO.fullmatch, texts)):
        try:
            return TextDates(np.append(np.array(texts, "M8[us]"), missing)[labels.codes])
        except ValueError:
            pass
    if len(texts) > 1 and all(map(_is_season, texts)):
        return None
    fields = [_fields(text) for text in texts]
    is_date = [
        bool(found or _LIKE_A_DATE.fullmatch(text))
        for found, text in zip(fields, texts, strict=True)
    ]
    if not labels.are_mostly(is_date):
        return None
    open_order = [k for k, found in enumerate(fields) if "first" in found]
    if day_first is None and open_order:
        day_first = _order_shown([fields[k] for k in open_order])
    moments = []
    for code, (found, text) in enumerate(zip(fields, texts, strict=True)):
        if not found and text.lower() not in _MISSING:
            return _problem(labels, code, place, _UNKNOWN_FORM if is_date[code] else _no_date(text))
        try:
            moments.append(_moment(found, day_first) if found else None)
        except (ValueError, OverflowError) as error:
            return _problem(labels, code, place, f"which is not a valid date: {error}")
    unclear = [k for k in open_order if int(fields[k]["first"]) != int(fields[k]["next"])]
    if day_first is None and unclear:
        return _problem(labels, unclear[0], place, _OPEN_ORDER)
    values = np.array([*moments, None], "M8[us]")
    nanoseconds = np.array(
        [int(found.get("fraction", "").ljust(9, "0")[6:]) for found in fields] + [0]
    )
    if nanoseconds.any():
        values = values + nanoseconds.astype("m8[ns]")
    return TextDates(values[labels.codes], day_first)


def _is_season(text: str) -> bool:
    """As 2009-10, which is not October if every label is like it."""
    match = re.fullmatch(r"(\d{4})[-/](\d\d)", text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def _problem(labels: Labels, code: int, place: Place, cause: str) -> str:
    return f"{place.table} contains the text {labels.cell(code, place)}, {cause}"


def _no_date(text: str) -> str:
    option = f"na_values={[text[:60]]}"
    return f"among dates. If it marks a gap, pass {option} to read_csv; otherwise drop its row"


def _fields(text: str) -> dict[str, str]:
    """Empty unless it is in one of the forms."""
    for form in _FORMS:
        if match := form.fullmatch(text):
            found = {key: value for key, value in match.groupdict().items() if value}
            if found.get("name", "may").lower() in _MONTH_NUMBERS:
                return found
    return {}


def _order_shown(dates: list[dict[str, str]]) -> bool | None:
    for date in dates:
        if max(int(date["first"]), int(date["next"])) > len(_MONTHS):
            return int(date["first"]) > len(_MONTHS)
    return None


def _moment(fields: dict[str, str], day_first: bool | None) -> datetime.datetime:
    def number(key: str, default: Any = 0) -> int:
        return int(fields.get(key, default))

    month, day = number("month", 3 * number("quarter", 1) - 2), number("day", 1)
    if "name" in fields:
        month = _MONTH_NUMBERS[fields["name"].lower()]
    if "first" in fields:
        day, month = (number("first"), number("next"))[:: 1 if day_first else -1]
    if "week" in fields:
        date = datetime.date.fromisocalendar(number("year"), number("week"), day)
    else:
        date = datetime.date(number("year"), month, day)
    hour = (
        number("hour") % 12 + 12 * (fields["half"].lower() == "pm")
        if "half" in fields
        else number("hour")
    )
    microseconds = int(fields.get("fraction", "").ljust(6, "0")[:6])
    time = datetime.time(hour, number("minute"), number("second"), microseconds)
    offset = datetime.timedelta(hours=number("hours"), minutes=number("minutes"))
    return datetime.datetime.combine(date, time) - (
        -offset if fields.get("sign") == "-" else offset
    )


def look_like_compact_dates(values: NDArray[np.float64]) -> bool:
    """Whether all are like 20240301, which few other numbers would be by chance."""
    if not 1900_00_00 < values[0] < 2100_00_00:
        return False
    month, day = values // 100 % 100, values % 100
    is_valid = (
        (np.abs(values - 2000_00_00) < 100_00_00)
        & np.isin(month, range(1, 13))
        & np.isin(day, range(1, 32))
    )
    return bool(is_valid.all()) and len(np.unique(values)) > 3
