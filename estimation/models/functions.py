"""The functions of a nonlinear model, as formulas or in Python.

All take the same arguments: the model's own states, then t, dt and the inputs, and then the model's constants.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..algebra.sequence import Array
from ..errors import IllConditioned
from ..kernels.forward.sweep import Evaluator
from ..record import record
from .angles import wrapped
from .formulas import Formula, Program, compiled

_STEP = 1e-3  # of a numerical derivative, in standard deviations


@record
class Function:
    name: str  # for messages, such as sensors.bob.measures
    labels: tuple[str, ...]  # of its m values
    states: int
    formulas: tuple[Formula, ...] = ()
    constants: tuple[float, ...] = ()  # its own, so that sensors of one kind share a program
    call: Callable[[Array, float, float], Any] | None = None  # of (x, t, dt), in place of formulas
    jacobian: Callable[[Array, float, float], Any] | None = None
    turns: Array | None = None  # of the values that are angles
    is_linear: bool = False
    hint: str = ""  # what it means if it has no slope

    def uses(self, arguments: range) -> bool:
        return any(kind == "argument" and n in arguments for formula in self.formulas for kind, n in formula)

    @property
    def reads(self) -> list[int]:
        """The states on which it may depend."""
        used = {int(n) for formula in self.formulas for kind, n in formula if kind == "argument"}
        return [state for state in range(self.states) if self.call or state in used]

    def at(self, states: Array, known: Array, constants: Array, with_slopes: bool = False) -> Array:
        """Return the values, (rows, m), for rows of `states` and of t, dt and the inputs. Some may not be finite.

        With slopes, each row goes on with those of each value, by the function's states.
        """
        calls, evaluator = Calls((self,), known.shape[1], constants), Evaluator()
        evaluator.link_functions(calls.tables)
        out = np.empty((len(states), len(self.labels) * (1 + self.states * with_slopes)))
        own = np.ascontiguousarray(states[:, : self.states])
        with np.errstate(all="ignore"):
            done = evaluator.evaluate_rows(own, np.ascontiguousarray(known), out, with_slopes)
        if done < len(out):
            raise IllConditioned(f"at t = {known[done, 0]:.15g}, {self.name} {calls.complaint()}") from calls.raised
        return out


class Calls:
    """The kernel's tables for some functions, and the way back to those that are in Python."""

    def __init__(self, functions: tuple[Function, ...], known: int, constants: Array) -> None:
        self._functions, own = functions, functions[0].states
        widest = max(len(each.labels) for each in functions)
        self.arguments = np.concatenate([np.zeros(own + known), constants])
        self._results, self._std = np.zeros(widest * (own + 1)), np.zeros(own)
        self.raised: BaseException | None = None
        self._call = self._call_python if any(each.call for each in functions) else None
        self._sizes = {"own": own, "known": known}

    @property
    def tables(self) -> dict[str, Any]:
        buffers = {"arguments": self.arguments, "results": self._results, "std": self._std}
        return _linked(self._functions) | self._sizes | buffers | {"call": self._call}

    def complaint(self) -> str:
        """Say what a Python function did, in words that follow its name. Ctrl-C goes on its way."""
        assert self.raised
        if not isinstance(interruption := self.raised, Exception):
            self.raised = None
            raise interruption
        is_ours = isinstance(self.raised, _WrongResult)
        return str(self.raised) if is_ours else f"raised {type(self.raised).__name__}: {self.raised}"

    def _call_python(self, number: int, with_slopes: bool) -> bool:
        function = self._functions[number]
        m, n, call = len(function.labels), function.states, function.call
        x, (t, dt) = self.arguments[:n], self.arguments[n : n + 2].tolist()
        assert call
        try:
            self._results[:m] = _shaped(call(x.copy(), t, dt), (m,), "returned")
            if with_slopes and function.jacobian:
                slopes = _shaped(function.jacobian(x.copy(), t, dt), (m, n), "has a jacobian that returned")
                self._results[m : m + m * n] = slopes
            elif with_slopes:
                self._results[m : m + m * n] = self._differences(function, x, t, dt).ravel()
        except BaseException as error:  # none can pass through the kernel
            self.raised = error
            return False
        return True

    def _differences(self, function: Function, x: Array, t: float, dt: float) -> Array:
        """Central differences. The state's own uncertainty is the one scale that does not depend on its unit."""
        assert function.call
        size, shape = np.abs(x), (len(function.labels),)
        steps = np.clip(np.where(self._std > 0, _STEP * self._std, 1e-6), 1e-9 * size, 1e-4 * np.maximum(size, 1))
        above, below = x + np.diag(steps), x - np.diag(steps)
        lengths = np.diag(above) - np.diag(below)
        values = np.array([_shaped(function.call(each, t, dt), shape, "returned") for each in (*above, *below)])
        return np.asarray(wrapped(values[: len(x)] - values[len(x) :], function.turns).T / lengths)


class _WrongResult(ValueError):
    """A Python function did not return the numbers that it should."""


def _shaped(value: Any, shape: tuple[int, ...], verb: str) -> Array:
    """Return the numbers in a row. An axis of length 1 may be missing, or too many."""
    array = np.array(value)
    if array.dtype.kind not in "fiub":
        raise _WrongResult(f"{verb} {str(value)[:60]}, but should give real numbers")
    if array.shape != shape and array.squeeze().shape != tuple(length for length in shape if length > 1):
        raise _WrongResult(f"{verb} shape {array.shape}, but should give {shape}")
    return array.ravel()


@lru_cache(maxsize=64)
def _linked(functions: Sequence[Function]) -> dict[str, Any]:
    starts: dict[int, int] = {}
    code, constants, table, length, registers = [np.empty((0, 4), np.int32)], [0.0], [], 0, 0
    for function in functions:
        if function.call:
            table.append((len(function.labels), 0, 0, 0, 0))
            continue
        program: Program = compiled(function.formulas, function.states, len(function.constants))
        if id(program.code) not in starts:
            starts[id(program.code)], length = length, length + len(program.code)
            code.append(program.code)
        start, registers = starts[id(program.code)], max(registers, program.registers)
        ends = start + program.slopes_from, start + len(program.code)
        table.append((len(function.labels), len(constants), start, *ends))
        constants += [*function.constants, *program.numbers.tolist()]
    tables = {"code": np.concatenate(code), "functions": np.array(table, np.int32), "constants": np.array(constants)}
    return tables | {"registers": registers}
