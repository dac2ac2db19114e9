# mypy: allow-untyped-decorators, allow-untyped-calls, no-warn-return-any
"""Read the usual rows of a table fast. Any other row is marked ODD and left to rows.py, whose rules these follow.

The text has no zero byte, and its lines end in a line feed.
"""

from __future__ import annotations

from typing import Any

import cython

if not cython.compiled:
    from .plain import Digits, Numbers, Size, Text, Whole, Wholes, numbers, scaled, wholes

ABSOLUTE, LOCAL, ODD = 0, 1, 2  # what a row is; LOCAL has a date without a zone
UNKNOWN, UNTIMED, PLAIN, UNIX, DATES, TEXT = range(6)  # what the times are; for TEXT they get a start and a length

_ODD = cython.declare(cython.int, ODD)
_NAN = cython.declare(cython.double, float("nan"))


@cython.final
@cython.cclass
class Scanner:
    """Fills `values` and `records`.

    A row of `values` has the readings, then the time if it is a plain number. One of `records` has the row's kind,
    its line, its start, its end, and its date.
    """

    owners: object  # of the memory that the pointers reach
    out: Numbers
    record: Wholes
    bounds: Wholes
    columns: Wholes
    key_columns: Wholes
    key_numbers: Numbers
    key_words: Text
    doubtful_keys: Text
    gap_words: Text
    room: Size
    width: Size
    keys: Size
    count: Size
    time: Size
    clock: Size
    unix_digits: Size
    delimiter: cython.int
    mark: cython.int
    order: cython.int
    short_years: cython.bint
    empty_is_gap: cython.bint
    unknown: cython.bint
    untimed: cython.bint
    plain: cython.bint
    since_1970: cython.bint
    as_text: cython.bint

    def __init__(self, rules: Any, values: Any, records: Any) -> None:
        self.owners = rules, values, records
        self.out = numbers(values)
        self.record = wholes(records)
        self.bounds = wholes(rules.bounds)
        self.columns = wholes(rules.columns)
        self.key_columns = wholes(rules.key_columns)
        self.key_numbers = numbers(rules.key_numbers)
        key_words, doubtful_keys, gap_words = rules.key_words, rules.doubtful_keys, rules.gap_words
        self.key_words, self.doubtful_keys, self.gap_words = key_words, doubtful_keys, gap_words
        self.room, self.width = values.shape[0], values.shape[1] - 1
        self.keys, self.count = len(rules.key_columns), rules.count
        self.time, self.clock, self.unix_digits = 2 * rules.time, 2 * rules.time_of_day, rules.unix_digits
        self.delimiter, self.mark, self.order = rules.delimiter, rules.mark, rules.order
        self.short_years, self.empty_is_gap = rules.short_years, rules.empty_is_gap
        self.unknown, self.untimed = rules.times == UNKNOWN, rules.times == UNTIMED
        self.plain, self.since_1970, self.as_text = rules.times == PLAIN, rules.times == UNIX, rules.times == TEXT

    def scan(self, content: bytes, start: Size, stop: Size, line: Whole) -> Any:
        """Read from `start` until the arrays are full. Return their rows, and where and on what line to go on."""
        text: Text = content
        bounds: Wholes = self.bounds
        count: Size = self.count
        m: Size = self.width
        rows: Size = 0
        j: Size
        a: Size
        b: Size
        word: Size
        kind: cython.int
        value: cython.double
        while start < stop and rows < self.room:
            end: Size = _split(text, start, stop, self.delimiter, count, bounds)
            fields: Size = bounds[2 * count]
            first: cython.int = text[bounds[0]] if fields > 0 and bounds[0] < bounds[1] else 0
            kind = _ODD if self.unknown or fields != count or not (bounds[2 * count + 2] or self.empty_is_gap) else 0
            if first == 37 or first == 47 or (first == 35 and not _among(text, bounds[0], bounds[1], self.gap_words)):
                kind = _ODD  # % or / or # may open a comment
            if count == 1 and not bounds[4]:
                kind = _ODD  # an empty line needs a setting
            wanted: cython.bint = end > start or self.empty_is_gap
            word = 0
            for j in range(self.keys):
                if kind == _ODD or not wanted:
                    break
                a, b = bounds[2 * self.key_columns[j]], bounds[2 * self.key_columns[j] + 1]
                if not _same(text, a, b, self.key_words, word):
                    if a == b or _among(text, a, b, self.doubtful_keys) or not _ascii(text, a, b):
                        kind = _ODD
                    elif self.key_numbers[j] != self.key_numbers[j]:
                        wanted = False
                    elif (value := _number(content, text, a, b, 46)) != value:
                        kind = _ODD
                    elif value != self.key_numbers[j]:
                        wanted = False
                while self.key_words[word] != 10:
                    word += 1
                word += 1
            if wanted:
                for j in range(m if kind != _ODD else 0):
                    a, b = bounds[2 * self.columns[j]], bounds[2 * self.columns[j] + 1]
                    self.out[rows * (m + 1) + j] = value = _number(content, text, a, b, self.mark)
                    if value != value and a < b and not _among(text, a, b, self.gap_words):
                        kind = _ODD
                if kind != _ODD and not self.untimed:
                    a, b = bounds[self.time], bounds[self.time + 1]
                    if self.plain:
                        self.out[rows * (m + 1) + m] = value = _number(content, text, a, b, self.mark) + 0.0
                        if not (-1e9 < value < 1e9 or (-9e15 < value < 9e15 and _significant(text, a, b) <= 17)):
                            kind = _ODD
                    elif self.as_text:
                        self.record[5 * rows + 4], self.out[rows * (m + 1) + m] = a, b - a
                    elif self.since_1970:
                        self.record[5 * rows + 4] = _unix(text, a, b, self.mark, self.unix_digits)
                        kind = _ODD if self.record[5 * rows + 4] < 0 else 0
                    else:
                        kind = _date(
                            text, bounds, self.time, self.clock, self.order, self.short_years, self.record, 5 * rows + 4
                        )
                self.record[5 * rows], self.record[5 * rows + 1] = kind, line
                self.record[5 * rows + 2], self.record[5 * rows + 3] = start, end
                rows += 1
            line += 1 + bounds[2 * count + 1]
            start = end + 1
        return rows, start, line


@cython.cfunc
@cython.exceptval(check=False)
def _split(text: Text, start: Size, stop: Size, delimiter: cython.int, count: Size, bounds: Wholes) -> Size:
    """Return where the row ends. `bounds` gets the start and end of `count` fields, then the number of fields (or -1
    if the row needs care), the line feeds inside quotes, and whether any field has text.
    """
    i: Size = start
    fields: Size = 0
    feeds: Size = 0
    filled: cython.bint = False
    usual: cython.bint = True
    a: Size
    b: Size
    while True:
        while i < stop and (text[i] == 32 or (text[i] == 9 and delimiter == 32)):
            i += 1
        a = i
        if i < stop and text[i] == 34:
            a = b = i + 1
            inside: Size = 0
            while b < stop and (text[b] != 34 or (b + 1 < stop and text[b + 1] == 34)):
                inside += text[b] == 10
                b += 2 if text[b] == 34 else 1
            i = b + 1
            while i < stop and text[i] == 32 and delimiter != 32:
                i += 1
            closed: cython.bint = b < stop and (i >= stop or text[i] == 10 or text[i] == delimiter)
            if not closed or (inside and (delimiter == 32 or text[start] == 35)):
                usual, i = False, a
                while i < stop and text[i] != 10:
                    i += 1
                break
            feeds += inside
        else:
            while i < stop and text[i] != delimiter and text[i] != 10 and (text[i] != 9 or delimiter != 32):
                i += 1
            b = i
            if delimiter == 32 and a == b:
                break
        while a < b and (text[a] == 32 or text[a] == 9):
            a += 1
        while a < b and (text[b - 1] == 32 or text[b - 1] == 9):
            b -= 1
        filled = filled or a < b
        if fields < count:
            bounds[2 * fields], bounds[2 * fields + 1] = a, b
            fields += 1
        elif a < b:
            usual = False
        if i >= stop or text[i] == 10:
            break
        i += 1
    bounds[2 * count], bounds[2 * count + 1], bounds[2 * count + 2] = fields if usual else -1, feeds, filled
    return i


@cython.cfunc
@cython.exceptval(check=False)
def _same(text: Text, a: Size, b: Size, words: Text, word: Size) -> cython.bint:
    while a < b and words[word] != 10 and text[a] == words[word]:
        a += 1
        word += 1
    return a == b and words[word] == 10


@cython.cfunc
@cython.exceptval(check=False)
def _ascii(text: Text, a: Size, b: Size) -> cython.bint:
    while a < b and text[a] < 128:
        a += 1
    return a == b


@cython.cfunc
@cython.exceptval(check=False)
def _among(text: Text, a: Size, b: Size, words: Text) -> cython.bint:
    """Each word is in lower case and ends in a line feed. An empty word ends the list."""
    word: Size = 0
    while words[word] != 10:
        i: Size = a
        while i < b and words[word] != 10 and words[word] == (text[i] + 32 if 65 <= text[i] <= 90 else text[i]):
            i += 1
            word += 1
        if i == b and words[word] == 10:
            return True
        while words[word] != 10:
            word += 1
        word += 1
    return False


@cython.cfunc
@cython.exceptval(check=False)
def _run(text: Text, a: Size, b: Size) -> Size:
    """Return where the digits from `a` on end."""
    while a < b and 48 <= text[a] <= 57:
        a += 1
    return a


@cython.cfunc
@cython.exceptval(check=False)
def _whole(text: Text, a: Size, b: Size, value: Digits) -> Digits:
    """Append digits to `value`."""
    while a < b:
        value = 10 * value + (text[a] - 48)
        a += 1
    return value


@cython.cfunc
@cython.exceptval(check=False)
def _significant(text: Text, a: Size, b: Size) -> Size:
    """Return at least the number of digits that matter."""
    while a < b and text[b - 1] == 48:
        b -= 1
    return b - a - (_run(text, a, b) < b)


@cython.cfunc
def _number(content: bytes, text: Text, a: Size, b: Size, mark: cython.int) -> cython.double:
    """Return NaN for anything but a finite number."""
    if a == b or b - a > 400:
        return _NAN
    first: Size = a + (text[a] == 45 or text[a] == 43)
    point: Size = _run(text, first, b)
    fraction: Size = point + (point < b and text[point] == mark)
    last: Size = _run(text, fraction, b)
    if point == first and last == fraction:
        return _NAN
    power: Whole = 0
    if last < b:
        if last + 1 == b or (text[last] != 101 and text[last] != 69):
            return _NAN
        exponent: Size = last + 1 + (text[last + 1] == 45 or text[last + 1] == 43)
        if exponent == b or b - exponent > 4 or _run(text, exponent, b) != b:
            return _NAN
        power = _whole(text, exponent, b, 0)
        power = -power if text[last + 1] == 45 else power
    power -= last - fraction
    while first < point and text[first] == 48:
        first += 1
    while first == point and fraction < last and text[fraction] == 48:
        fraction += 1
    value: cython.double = _NAN
    if point - first + last - fraction <= 19:
        value = scaled(_whole(text, fraction, last, _whole(text, first, point, 0)), power)
    if value != value:
        value = float(content[a:b].replace(b",", b"."))
        return value if value - value == 0 else _NAN
    return -value if text[a] == 45 else value


@cython.cfunc
@cython.exceptval(check=False)
def _padded(text: Text, a: Size, b: Size, digits: Size, value: Digits) -> Digits:
    """Append exactly so many digits of a fraction to `value`."""
    i: Size
    for i in range(a, a + digits):
        value = 10 * value + (text[i] - 48 if i < b else 0)
    return value


@cython.cfunc
@cython.exceptval(check=False)
def _unix(text: Text, a: Size, b: Size, mark: cython.int, digits: Size) -> Whole:
    """Return nanoseconds, or -1."""
    point: Size = _run(text, a, b)
    fraction: Size = point + (point < b and text[point] == mark)
    if point == a or point - a + digits > 19 or b - fraction > digits or _run(text, fraction, b) != b:
        return -1
    time: Digits = _padded(text, fraction, b, digits, _whole(text, a, point, 0))
    return cython.cast(cython.longlong, time) if time // 1_000_000_000 // 1000 < 9_200_000 else -1


@cython.cfunc
@cython.exceptval(check=False)
def _date(
    text: Text, bounds: Wholes, time: Size, clock: Size, order: cython.int, short: cython.bint, out: Wholes, slot: Size
) -> cython.int:
    """`order` is 1 if the day comes first, 0 if the month does, and -1 if only dates with the year first are safe."""
    a: Size = bounds[time]
    b: Size = bounds[time + 1]
    i: Size = _run(text, a, b)
    j: Size = _run(text, i + 1, b)
    k: Size = _run(text, j + 1, b)
    if k > b or not (45 <= text[i] <= 47 and 45 <= text[j] <= 47 and 1 < j - i <= 3):
        return _ODD
    year: Whole
    month: Whole = _whole(text, i + 1, j, 0)
    day: Whole
    if i - a == 4 and 1 < k - j <= 3:
        year, day = _whole(text, a, i, 0), _whole(text, j + 1, k, 0)
    elif order >= 0 and 0 < i - a <= 2 and (k - j == 5 or (k - j == 3 and short)):
        year, day = _whole(text, j + 1, k, 0), _whole(text, a, i, 0)
        year += 0 if k - j == 5 else 2000 if year < 69 else 1900
        if order == 0:
            day, month = month, day
    else:
        return _ODD
    leap: cython.bint = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    length: Whole = (29 if leap else 28) if month == 2 else 30 + (month + month // 8) % 2
    if not (1678 < year < 2261 and 1 <= month <= 12 and 1 <= day <= length):
        return _ODD
    year -= month <= 2  # years that begin in March have their leap day last
    day += 365 * year + year // 4 - year // 100 + year // 400 + (153 * ((month + 9) % 12) + 2) // 5 - 719_469
    out[slot] = day * 86_400 * 1_000_000_000
    if clock >= 0:
        return _time_of_day(text, bounds[clock], bounds[clock + 1], out, slot) if k == b else _ODD
    if k == b:
        return 1
    return _time_of_day(text, k + 1, b, out, slot) if text[k] == 84 or text[k] == 32 else _ODD


@cython.cfunc
@cython.exceptval(check=False)
def _sixty(text: Text, a: Size, b: Size) -> Whole:
    """Return two digits that are below 60, or -1."""
    if a + 2 <= b and 48 <= text[a] <= 53 and 48 <= text[a + 1] <= 57:
        return 10 * (text[a] - 48) + text[a + 1] - 48
    return -1


@cython.cfunc
@cython.exceptval(check=False)
def _time_of_day(text: Text, a: Size, b: Size, out: Wholes, slot: Size) -> cython.int:
    """Add the time of day to the date in `out`, and return the row's kind."""
    i: Size = _run(text, a, b)
    minutes: Whole = _sixty(text, i + 1, b)
    if not 0 < i - a <= 2 or minutes < 0 or text[i] != 58:
        return _ODD
    hours: Whole = _whole(text, a, i, 0)
    seconds: Whole = 0
    fraction: Whole = 0
    i += 3
    if i < b and text[i] == 58:
        seconds = _sixty(text, i + 1, b)
        i += 3
        if i + 1 < b and (text[i] == 46 or text[i] == 44) and 48 <= text[i + 1] <= 57:
            a = i + 1
            i = _run(text, a, b)
            fraction = _padded(text, a, i, 9, 0)
    if hours > 23 or seconds < 0:
        return _ODD
    i += i < b and text[i] == 32
    kind: cython.int = 1 if i == b else 0
    if i + 2 == b and (text[i] == 65 or text[i] == 80) and text[i + 1] == 77 and hours <= 12:  # AM or PM
        kind, hours = 1, hours % 12 + (12 if text[i] == 80 else 0)
    elif i + 3 <= b and (text[i] == 43 or text[i] == 45):
        offset: Whole = _sixty(text, i + 1, b)
        rest: Whole = 0 if i + 3 == b else _sixty(text, b - 2, b)
        if not (0 <= offset < 20 and rest >= 0 and (b - i == 3 or b - i == 5 or (b - i == 6 and text[i + 3] == 58))):
            return _ODD
        minutes += (60 * offset + rest) * (1 if text[i] == 45 else -1)
    elif i + 3 == b and text[i] == 85 and text[i + 1] == 84 and text[i + 2] == 67:  # UTC
        kind = 0
    elif i < b and not (i + 1 == b and text[i] == 90):  # Z
        return _ODD
    out[slot] += (3600 * hours + 60 * minutes + seconds) * 1_000_000_000 + fraction
    return kind
