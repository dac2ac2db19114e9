"""Parse a formula into postfix order, and show where any mistake in it lies."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, NoReturn, TypeAlias

from ....estimation.models.formulas import FUNCTIONS, Formula
from ...errors import Place, suggest
from ...matrices import counted

MAX_LENGTH = 2_000  # characters
MAX_DEPTH = 40  # of brackets, signs and powers within each other

Names: TypeAlias = Mapping[str, tuple[str, float] | str]  # what each stands for, or why it cannot be used

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})|\*\*|[<>=!]=|\S")
_PRECEDENCE = dict.fromkeys(("<", "<=", ">", ">="), 1) | {"+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
_OF_A_SIGN = 4
_SPELLINGS = {"**": "^", "\u2212": "-", "\xd7": "*", "\xb7": "*"}
_OTHER_NAMES = {"ln": "log", "fabs": "abs", "minimum": "min", "maximum": "max", "if": "where", "norm": "hypot"}
_OTHER_NAMES |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")} | {"pow": "a ^ b"}
_OTHER_NAMES |= dict.fromkeys(("radians", "deg2rad"), "a * pi / 180")
_OTHER_NAMES |= dict.fromkeys(("degrees", "rad2deg"), "a * 180 / pi")
_OTHER_NAMES |= {f"{name}d": f"{name}(a * pi / 180)" for name in ("sin", "cos", "tan")}
_OTHER_VALUES = {"e": "exp(1)", "\u03c0": "pi"}
_OTHER_OPERATORS = {"if": "where(condition, a, b)", "and": "(a < b) * (c < d)", "or": "max(a < b, c < d)"}
_POWERS = {"\xb2": "^2", "\xb3": "^3"}  # which count as letters of a name
_SHOWN = 50  # characters to each side of a mistake


class _Token(NamedTuple):
    kind: str | None
    text: str
    at: int


def parse_formula(written: object, names: Names, place: Place) -> Formula:
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        raise place.error(f"should be a formula or a number, but is {'empty' if written is None else repr(written)}.")
    if len(text := " ".join(str(written).split())) > MAX_LENGTH:
        raise place.error(f"has {len(text):,} characters, and the limit for a formula is {MAX_LENGTH:,}.")
    return _Parser(text, names, place).whole()


class _Parser:
    """By precedence climbing."""

    def __init__(self, text: str, names: Names, place: Place) -> None:
        self._text, self._names, self._place = text, names, place
        found = (_Token(m.lastgroup, _SPELLINGS.get(m[0], m[0]), m.start()) for m in _TOKEN.finditer(text))
        self._ahead = [_Token("end", "", len(text)), *reversed(list(found))]
        self._postfix: list[tuple[str, float]] = []

    def whole(self) -> Formula:
        self._expression(0, 0)
        if self._ahead[-1].kind != "end":
            self._unexpected(self._ahead[-1])
        return tuple(self._postfix)

    def _expression(self, least: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            self._fail(self._ahead[-1], f"goes past the limit of {MAX_DEPTH} levels")
        self._operand(depth)
        compared = False
        while (precedence := _PRECEDENCE.get(self._ahead[-1].text, -1)) >= least:
            token = self._ahead.pop()
            if compared and precedence == 1:
                self._fail(token, "has a second comparison", "Write (a < b) * (b < c).")
            compared = precedence == 1
            is_power = token.text == "^"  # which groups from the right
            self._expression(precedence + (not is_power), depth + is_power)
            self._postfix.append((token.text, 2))

    def _operand(self, depth: int) -> None:
        token = self._ahead.pop()
        if token.text in ("-", "+"):
            self._expression(_OF_A_SIGN, depth + 1)
            self._postfix += [("negate", 1)] * (token.text == "-")
        elif token.text == "(":
            self._expression(0, depth + 1)
            self._close(token)
        elif token.kind == "number":
            if math.isinf(value := float(token.text)):
                self._fail(token, "has a number that is too large")
            self._postfix.append(("number", value))
        elif token.kind != "name":
            self._fail(token, f"has {token.text!r}" if token.text else "ends", "A number or a name is due there.")
        elif self._ahead[-1].text == "(":
            self._call(token, depth)
        else:
            self._name(token)

    def _name(self, token: _Token) -> None:
        meaning = self._names.get(token.text)
        if isinstance(meaning, tuple):
            self._postfix.append(meaning)
        elif meaning:
            self._fail(token, f"uses {token.text}", meaning)
        elif token.text in FUNCTIONS:
            self._fail(token, f"has the function {token.text} without brackets")
        elif self._ahead[-1].text == ".":
            self._fail(token, f"has {token.text} before a dot", "Write a function by its own name, as in sin(x).")
        else:
            usable = {name.lower(): name for name, each in self._names.items() if isinstance(each, tuple)}
            same = usable.get(token.text.lower()) or _OTHER_VALUES.get(token.text)
            if power := _POWERS.get(token.text[-1]):
                same = token.text[:-1] + power
            hint = f"Did you mean {same}?" if same else suggest(token.text, usable.values())
            self._fail(token, f"has the unknown name {token.text}", hint)

    def _call(self, token: _Token, depth: int) -> None:
        name = token.text
        if name not in FUNCTIONS:
            likely = f"{name} * (...)" if name in self._names else _OTHER_NAMES.get(name.lower())
            hint = f"Did you mean {likely}?" if likely else suggest(name.lower(), FUNCTIONS)
            self._fail(token, f"has the unknown function {name}", hint)
        opening, count = self._ahead[-1], 0
        while self._ahead[-1].text == "," or not count:
            self._ahead.pop()
            self._expression(0, depth + 1)
            count += 1
        self._close(opening)
        if count != FUNCTIONS[name]:
            self._fail(token, f"gives {name} {counted(count, 'argument')}", f"It takes {FUNCTIONS[name]}.")
        self._postfix.append((name, count))

    def _close(self, opening: _Token) -> None:
        if (token := self._ahead.pop()).kind == "end":
            self._fail(opening, "does not close the bracket")
        if token.text != ")":
            self._unexpected(token)

    def _unexpected(self, token: _Token) -> NoReturn:
        if token.text in _OTHER_OPERATORS:
            self._fail(token, f"has the word {token.text}", f"Write {_OTHER_OPERATORS[token.text]}.")
        if token.kind or token.text == "(":
            self._fail(token, f"lacks an operator before {token.text}", "To multiply, write *.")
        hints = {")": "No bracket is open there.", ",": "A decimal mark is a point."}
        self._fail(token, f"has {token.text!r}", hints.get(token.text, f"The operators are {' '.join(_PRECEDENCE)}."))

    def _fail(self, token: _Token, complaint: str, hint: str = "") -> NoReturn:
        start = max(token.at - _SHOWN, 0)
        excerpt = f"\n    {self._text[start : token.at + _SHOWN]}\n    {' ' * (token.at - start)}^"
        raise self._place.error(f"{complaint}, at character {token.at + 1}. {hint}".rstrip() + excerpt)
