"""Read one cell as a time: a plain number, or a date in whole nanoseconds since 1970."""

import re
from datetime import date, datetime, timedelta
from decimal import Decimal

from ..errors import AmbiguousCell, BadCell, Place
from ..time.schema import UNIX_DIGITS, StampSpec
from ..time.zones import DAY, SECOND, LocalClock, find_zone
from .cells import MAX_CELL_LENGTH, NumberReader

_EPOCH = date(1970, 1, 1).toordinal()
_EARLIEST, _LATEST = ((date(year, 1, 1).toordinal() - _EPOCH) * DAY for year in (1678, 2262))
_EXCEL_EPOCH = 25_569  # its number for 1970-01-01
_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:length]: i + 1 for i, name in enumerate(_MONTHS.split()) for length in (3, 4, 9)}
_TIME_OF_DAY = (
    r"(?:(?:T|_|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? *([AP]M)?)?"
    r" *(?:(Z|UTC|GMT)|(?:UTC|GMT)?(?<=.{11})([-+])([01]\d)(?::?([0-5]\d))?(?: UTC)?)?"
)
_IN_DIGITS = re.compile(r"(\d{4}|\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d?)" + _TIME_OF_DAY, re.ASCII | re.IGNORECASE)
# The rarer forms are compiled only if they are met, which spares a node's start.
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_IN_WORDS = "(?ai)" + _WEEKDAY + r"(\d\d?|[a-z]+)\.?[- /](\d\d?|[a-z]+)[.,]?[- /](\d{4}|\d\d)" + _TIME_OF_DAY
_COMPACT_ISO = r"(\d{4}-?(?:\d\d-?\d\d|W\d\d-?\d))(?:([T ]\d\d(?::?\d\d){2})[.,](\d+)|([T ][\d:]+))?([-+Z].*)?"
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
# The formats that the general rules read as well, and much faster than strptime.
_GENERAL = (r"(%Y|%d|%m)([-/.])(?:(?<=%m.)%d|(?<!%m.)%m)\2(?:(?<=%Y.%m.)%d|(?<!%Y.%m.)%Y)"
            r"(?:[T ]%H:%M(?::%S(?:[.,]%f)?)?(?:Z| ?%z)?)?")  # fmt: skip
_A_NUMBER = f"is no date. In `time`, give a step with no unit, or a `format`: {', '.join(UNIX_DIGITS)} or excel."
_DAY_NUMBER = "looks like a spreadsheet's day number. If it is one, set `format: excel` in `time`."
_A_MONTH = 'names no day. For months or years, set time.step to 1mo or 1y; or give a `format`, such as "%Y-%m".'
_PERIOD = r"(?ai)(?P<year>\d{4})(?:(?:[-/M]|(?=\d\d$))(?P<month>\d\d?)|[- ]?Q(?P<quarter>[1-4])|[- ](?P<name>[a-z]+))?"
_TYPED = r"\d{4}-\d\d-\d\d(?: \d\d:\d\d:\d\d(?:\.\d+)?Z?)?"  # as containers write the dates that they hold as dates
_NO_DATE = 'is not a date in a known form. Give its `format` in `time`, such as "%d.%m.%Y %H:%M" or unix.'


class StampReader:
    """`dates` and `day_first`, while they are None, are settled by the first cell that shows them."""

    def __init__(self, style: StampSpec, dates: bool | None, numbers: NumberReader, place: Place) -> None:
        self.style = style
        self.dates = dates if style.format is None else style.format != "number"
        self.day_first = style.day_first
        self.unix_digits = UNIX_DIGITS.get(style.format or "")
        self.pattern = style.format if style.format and "%" in style.format else None
        if self.pattern and (general := re.fullmatch(_GENERAL, self.pattern)):
            self.pattern, self.day_first = None, {"%d": True, "%m": False}.get(general[1], style.day_first)
        self.local = LocalClock(find_zone(style.zone, place), style.repeated_hour) if style.zone else None
        self.started = False
        self.called_date = False  # the column's name says that it has dates
        self.monthly = False  # the steps are months or years, so a time may name just those
        self.typed = False  # some cells may be dates already, to which no `format` applies
        self._numbers = numbers

    def read(self, text: str) -> tuple[int | float, bool]:
        """Return the time, and whether it is a date that names no zone."""
        if not text or len(text) > MAX_CELL_LENGTH:
            raise BadCell("is not a time, and a row with readings needs one.")
        if not any(map(str.isdigit, text)) and not self.pattern:
            raise BadCell("is not a time. If the row is a total or a note, remove it or begin it with #.")
        if self.dates is None:
            return self._first(text)
        if not self.dates:
            return self._plain(text), False
        typed = self.typed and self.style.format is not None and re.fullmatch(_TYPED, text)
        if self.unix_digits is not None and not typed:
            number = self._numbers.pointed(text)
            time = round(Decimal(number).scaleb(self.unix_digits)) if 0 < abs(float(number)) < 1e20 else None
            time, local = (0 if float(number) == 0 else _LATEST) if time is None else time, False
        elif self.style.format == "excel" and not typed:  # its days are doubles, good to a millisecond
            days = max(min(self._numbers.number(text), 1e6), -1e6)
            time, local = round((days - _EXCEL_EPOCH) * 86_400_000) * 10**6, True
        else:
            try:
                time, local = self._by_pattern(text, self.pattern) if self.pattern and not typed else self._date(text)
            except ValueError as error:
                raise BadCell(f"is not a valid date: {error}.") from None
        if not _EARLIEST <= time < _LATEST:
            unit = "" if self.unix_digits is None else f" The units for `format` are {', '.join(UNIX_DIGITS)}."
            raise BadCell(f"lies outside the years 1678 to 2261.{unit}")
        self.started = True
        return time, local

    def _first(self, text: str) -> tuple[int | float, bool]:
        self.dates = not re.fullmatch(r"[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?", text)
        try:
            return self.read(text)
        except BadCell:
            self.dates = None
            raise

    def _plain(self, text: str) -> float:
        try:
            value = self._numbers.number(text)
        except BadCell:
            if _IN_DIGITS.fullmatch(text) or _first_of_month(text):
                raise BadCell("is not a number; dates need a time.step with a unit, like 1h, or none.") from None
            raise
        if not self.started and self.style.format is None and _COMPACT_DATE.fullmatch(text):
            raise BadCell('may be a date or a number. Set `format` in `time` to number, or to a pattern like "%Y%m%d".')
        if not self.started and self.style.format is None and self.called_date and 20_000 < value < 80_000:
            raise BadCell("may be a spreadsheet's date or a plain number. Set `format` in `time` to excel or number.")
        if abs(value) >= 1e9 and "e" not in text.lower():
            exact = Decimal(self._numbers.pointed(text))
            if exact != value and (abs(value) > 2**53 or len(exact.normalize().as_tuple().digits) > 17):
                raise BadCell(f"has more digits than a plain number holds. Set `format` to {', '.join(UNIX_DIGITS)}.")
        self.started = True
        return value + 0.0

    def _date(self, text: str) -> tuple[int, bool]:
        found = _IN_DIGITS.fullmatch(text) or re.fullmatch(_IN_WORDS, text)
        if not found:
            if (month := _first_of_month(text)) and self.monthly:
                return (month.toordinal() - _EPOCH) * DAY, True
            if not (found := re.fullmatch(_COMPACT_ISO, text)):
                if re.fullmatch(r"[2-7]\d{4}(?:[.,]\d*)?", text):
                    raise BadCell(_DAY_NUMBER)
                if month and not text.isdigit():
                    raise BadCell(_A_MONTH)
                raise BadCell(_A_NUMBER if re.fullmatch(r"[-+\d.,eE]+", text) else _NO_DATE)
            moment = datetime.fromisoformat(found[1] + (found[2] or found[4] or "") + (found[5] or ""))
            return _since_epoch(moment) + _nanoseconds(found[3]), moment.tzinfo is None
        a, b, c, hour, minute, second, fraction, half, utc, sign, zone_hours, zone_minutes = found.groups()
        hours, minutes, seconds = int(hour or 0), int(minute or 0), int(second or 0)
        if hours > (12 if half else 23 if minutes or seconds else 24) or minutes > 59 or seconds > 59:
            raise ValueError("there is no such time of day")
        if half:
            hours = hours % 12 + (12 if half.upper() == "PM" else 0)
        if sign:
            minutes -= int(sign + "1") * (int(zone_hours) * 60 + int(zone_minutes or 0))
        day = date(int(a), int(b), int(c)) if len(a) == 4 and a.isdigit() else self._year_last(a, b, c)
        seconds += hours * 3600 + minutes * 60
        return (day.toordinal() - _EPOCH) * DAY + seconds * SECOND + _nanoseconds(fraction), not (utc or sign)

    def _year_last(self, a: str, b: str, c: str) -> date:
        year = int(c) if len(c) == 4 else int(c) + (2000 if int(c) < 69 else 1900)
        if len(c) == 1:
            raise BadCell(_NO_DATE)
        if not (a.isdigit() and b.isdigit()):
            day, month = (a, b) if a.isdigit() else (b, a)
            if month.lower() not in _MONTH or not day.isdigit():
                raise BadCell(_NO_DATE)
            return date(year, _MONTH[month.lower()], int(day))
        if len(c) == 2 and self.style.day_first is None:
            raise BadCell("has no year of four digits. Set `day_first` to true or false in `time`, or give a `format`.")
        day_first = self.day_first
        if day_first is None:
            if int(a) == int(b):
                return date(year, int(a), int(a))
            if max(int(a), int(b)) <= 12:
                raise AmbiguousCell("may have the day or the month first. Set `day_first` to true or false in `time`.")
            day_first = int(a) > 12
        if int(b if day_first else a) > 12:
            raise ValueError(f"this file is read with the {'day' if day_first else 'month'} first (`day_first`)")
        result = date(year, int(b), int(a)) if day_first else date(year, int(a), int(b))
        self.day_first = day_first
        return result

    def _by_pattern(self, text: str, pattern: str) -> tuple[int, bool]:
        beyond = re.search(r"(?<=[.,]\d{6})\d{1,3}(?!\d)", text) if re.search(r"[.,]%f(?!%[^z])", pattern) else None
        try:  # strptime stops at microseconds
            moment = datetime.strptime(text[: beyond.start()] + text[beyond.end() :] if beyond else text, pattern)
        except ValueError:
            raise BadCell(f"is not a date in the `format` {pattern!r}.") from None
        local = moment.tzinfo is None and not says_utc(pattern)
        return _since_epoch(moment) + (int(beyond[0].ljust(3, "0")) if beyond else 0), local


def _first_of_month(text: str) -> date | None:
    """Read 2024, 2024-03, 2024M03, 202403, 2024-Q2, 03/2024 or Mar 2024."""
    found = re.fullmatch(_PERIOD, re.sub(r"^(\d\d?|[A-Za-z]+|[Qq]\d)[-/. ]+(\d{4})$", r"\2-\1", text))
    if not found:
        return None
    month = int(found["month"]) if found["month"] else 3 * int(found["quarter"] or 1) - 2
    month = _MONTH.get(found["name"].lower(), 0) if found["name"] else month
    return date(int(found["year"]), month, 1) if 1 <= month <= 12 and int(found["year"]) else None


def says_utc(pattern: str) -> bool:
    return pattern.endswith(("Z", "UTC", "GMT"))


def _nanoseconds(fraction: str | None) -> int:
    return int(fraction[:9].ljust(9, "0")) if fraction else 0


def _since_epoch(moment: datetime) -> int:
    since = moment.replace(tzinfo=None) - datetime(1970, 1, 1) - (moment.utcoffset() or timedelta())
    return since // timedelta(microseconds=1) * 1000
