"""The day that a written date means. A time and a zone are passed over, so the day is the writer's own."""

import re
import unicodedata
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from corpuscle.checks import flag
from corpuscle.errors import Option, OptionError


class Readings(NamedTuple):
    """The day's number, as in `date.toordinal`, under each order; 0 where that gives none."""

    day_first: int = 0
    month_first: int = 0
    year_first: int = 0


_MONTHS = "jan(?:uary)? feb(?:ruary)? mar(?:ch)? apr(?:il)? may june? july? aug(?:ust)? sep(?:t|tember)? oct(?:ober)? nov(?:ember)? dec(?:ember)?".split()  # noqa: E501, SIM905
_MONTH = f"(?<![a-z])((?:{'|'.join(_MONTHS)}))(?![a-z])"
_ORDINAL = r"(?:st|nd|rd|th)?"
#: Each has three groups, in the order in which they are written.
_SPELLINGS = [
    *(rf"(\d{{1,4}}){gap}(\d\d?){gap}(\d{{1,4}})" for gap in (" ?- ?", " ?/ ?", r"\. ?", "_", " ")),
    r"(\d{4})(\d\d)(\d\d)",
    # After the name of an era, a short year is not of the common one.
    r"(\d{4}|(?<!\w)\d\d) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?)",
    rf"(\d{{1,4}}){_ORDINAL}(?: of)?[-./ ]*{_MONTH}[-./, ]*(\d{{1,4}})",
    rf"{_MONTH}[. ]*(\d\d?){_ORDINAL}(?:,|\.? )[ a-z]*(\d{{2,4}})",
    rf"{_MONTH}[-/](\d\d?)[-/](\d{{2,4}})",
]
_DATE = re.compile(rf"(?i)(?<!\d)(?:{'|'.join(_SPELLINGS)})(?!\d)")
_ZONE = r"(?: ?(?:GMT|UTC)?[-+]\d\d?(?::?\d\d)?(?![-./]?\d))?"
_CLOCK = re.compile(rf"(?<!\d)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?{_ZONE}")
_OTHER_TIME = (
    r"\d\d?(?: ?[-.h_时時点시分분] ?\d\d?){1,2}(?:[.,]\d+)?|\d{4}(?:\d\d(?:\.\d+)?)?|T\d\d|\d\d?(?= ?[^\W\d])"
)
#: What may stand around a date once its clock is gone: a weekday, the half of the day, a zone, another time.
_AROUND = re.compile(rf"(?:\D*?(?:{_OTHER_TIME}){_ZONE})?\D*")
_UNIX_EPOCH = date(1970, 1, 1).toordinal()
#: The ticks in a second of Unix time, by the number of digits.
_TICKS = {9: 1, 10: 1, 12: 10**3, 13: 10**3, 15: 10**6, 16: 10**6, 18: 10**9, 19: 10**9}


def _parsed(text: str, format: str) -> int:
    try:
        return datetime.strptime(text, format).toordinal()
    except ValueError:
        return 0


def _day(year: str, month: str, day: str) -> int:
    if not month.isdecimal():
        month = str(
            next(number for number, name in enumerate(_MONTHS, 1) if name.startswith(month[:3].lower()))
        )
    return _parsed(f"{year} {month} {day}", "%y %m %d" if len(year) == 2 else "%Y %m %d")


@lru_cache(4096)
def _spelled(text: str) -> Readings:
    if not (match := _DATE.search(text)):
        return Readings()
    around = f"{text[: match.start()]} {text[match.end() :]}"
    if not _AROUND.fullmatch(around) or len(re.findall(r"[^\W\d]+", around)) > 6:
        return Readings()
    first, second, third = filter(None, match.groups())
    if (len(first) == 4 and first.isdecimal()) or re.search("[年년]", match[0]):
        return Readings(*[_day(first, second, third)] * 3)
    if not first.isdecimal():
        return Readings(*[_day(third, first, second)] * 3)
    day_first, year_first = _day(third, second, first), _day(first, second, third)
    if not second.isdecimal():
        return Readings(day_first, day_first, day_first if len(third) == 4 else year_first)
    return Readings(day_first, _day(third, first, second), year_first)


def readings(written: str) -> Readings:
    """What `written` may mean. Unix time is in UTC."""
    text = " ".join(unicodedata.normalize("NFKC", written[:100]).split()).strip("\"' ")
    if not (number := re.fullmatch(r"([0-9]{8,})(\.\d+)?", text)):
        return _spelled(_CLOCK.sub(" ", text))
    digits = number[1]
    is_compact = len(digits) in (8, 14) or (len(digits) == 12 and digits.startswith(("19", "20")))
    day = _day(digits[:4], digits[4:6], digits[6:8]) if is_compact else 0
    if not day and len(digits) in _TICKS:
        day = _UNIX_EPOCH + int(digits) // _TICKS[len(digits)] // 86_400
    # Ten digits may also be a day and its hour.
    by_hour = _parsed(digits, "%Y%m%d%H") if len(digits) == 10 and digits.startswith(("19", "20")) else 0
    return Readings(day, day, by_hour or day)


class DateReader:
    """Gives the readings of a date that the options allow, or says what is wrong with it."""

    def __init__(self, day_first: bool | None, date_format: str | None) -> None:
        self._day_first, self._format = day_first, date_format
        flag("day_first", day_first or False)
        if date_format is None:
            return
        if day_first is not None:
            raise OptionError("date_format gives the order of day and month; leave out day_first")
        if not all(re.search(part, str(date_format)) for part in ("%[yY]", "%[mbBj]", "%[dj]")):
            raise OptionError(
                f"date_format must have a year, a month and a day, as %y.%m.%d has, not {date_format!r}"
            )
        self._day_format = re.split(r"[\sT_]*%[HIp]", date_format)[0]

    def __call__(self, written: str) -> Readings | str:
        written = written.strip()
        if written in ("", "nan", "NaT", "<NA>", "NA"):
            return "the row has no date"
        if self._format is not None:
            match = _DATE.search(_CLOCK.sub(" ", unicodedata.normalize("NFKC", written)))
            day = _parsed(match[0] if match else "", self._day_format) or _parsed(written, self._format)
            return (
                Readings(day, day, day) if day else f"{written[:40]!r} is no date of the form {self._format}"
            )
        if not any(days := readings(written)):
            if re.fullmatch(r"\d{5}(\.\d+)?", written):
                return f"{written!r} is not a date, unless a spreadsheet's; give that column a date format"
            return (
                f"{written[:40]!r} is not a date such as 2006-05-14 or 14 May 2006 (see "
                f"{Option('date_format')})"
            )
        if self._day_first is None:
            return days
        day = days.day_first if self._day_first else days.month_first
        first = "day" if self._day_first else "month"
        return Readings(day, day, day) if day else f"{written[:40]!r} is no date with the {first} first"
