"""Put what a row parser knows into the form that the kernel takes."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np

from .kernels import scan
from .rows import RowParser
from .stamps import says_utc

# The strptime patterns that C and Python read alike: ASCII text, and codes of a fixed width but for the fraction.
_FIXED_WIDTH = r"(?:[\t -$&-~]|%[YymbdHMS]|(?<=[.,])%f(?![%\d]))+"


def _word_list(words: Iterable[str]) -> bytes:
    return "".join(f"{word}\n" for word in sorted(words) if word and "\n" not in word).encode() + b"\n"


class ScanRules:
    """The table's layout and formats, as far as the rows read so far have shown them."""

    def __init__(self, parser: RowParser) -> None:
        layout, stamps = parser.layout, parser.stamps
        self.count = parser.count
        self.bounds = np.zeros(2 * self.count + 3, np.int64)
        self.last_day = np.zeros(4, np.int64)
        self.columns = np.array(parser.columns, np.int64)
        self.delimiter, self.mark = ord(layout.delimiter or "\0"), ord(parser.numbers.decimal or "\0")
        self.gap_words = _word_list(parser.numbers.gap_words)
        self.key_columns = np.array(layout.where, np.int64)
        self.key_words = "".join(f"{each.words[0]}\n" for each in parser.selectors).encode()
        self.key_numbers = np.array([each.number for each in parser.selectors], np.float64)
        self.doubtful_keys = _word_list(word for each in parser.selectors for word in each.doubtful())
        self.time, self.time_of_day = [*layout.time, -1, -1][:2]
        self.unix_digits = stamps.unix_digits or 0
        self.order = -1 if stamps.day_first is None else int(stamps.day_first)
        self.short_years = stamps.style.day_first is not None
        self.empty_is_gap = parser.empty_is_gap
        self.pattern, self.fraction, self.pattern_kind = b"", 0, scan.LOCAL
        if not layout.time:
            self.times = scan.UNTIMED
        elif (pattern := stamps.pattern) and len(layout.time) == 1 and re.fullmatch(_FIXED_WIDTH, pattern):
            self.times, self.pattern = scan.DATES, pattern.replace("%f", "").encode()
            self.fraction = len(date(2000, 1, 1).strftime(pattern[: pattern.index("%f")])) if "%f" in pattern else 0
            self.pattern_kind = scan.ABSOLUTE if says_utc(pattern) else scan.LOCAL
        elif not stamps.started or stamps.pattern or stamps.style.format == "excel" or len(layout.time) > 2:
            self.times = scan.UNKNOWN
        elif stamps.dates and stamps.unix_digits is None:
            self.times = scan.DATES
        else:
            self.times = scan.UNKNOWN if len(layout.time) > 1 else scan.UNIX if stamps.dates else scan.PLAIN
