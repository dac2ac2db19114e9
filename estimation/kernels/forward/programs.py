"""Evaluate a nonlinear model's functions: formulas as lists of instructions, and Python's by calling back.

models/functions.py lays out the tables. A function reads `arguments`, and writes its m values to `results`, followed
by their slopes by each of the model's own states, row by row.
"""

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from numpy import acos, asin, atan, atan2, cos, cosh, exp, fabs, hypot, power, sin, sinh, sqrt, tan, tanh
    from numpy import log as logarithm

    from ..rows import Numbers, Positions, Size, at, clear, copy, numbers, positions


@cython.cclass
class Evaluator:
    own: Size  # the states that the functions take; any others are offsets, or noises
    known: Size  # the arguments that follow those and change with the step: t, dt and the inputs
    code: Positions  # each instruction's operation, its target and its two operands
    functions: Positions  # each one's width, its first constant, and where its two programs begin and end
    constants: Numbers
    registers: Numbers
    arguments: Numbers
    results: Numbers
    call: object
    tables: object

    def link_functions(self, tables: dict[str, Any]) -> None:
        self.own, self.known, self.call = tables["own"], tables["known"], tables["call"]
        self.code, self.functions = positions(tables["code"]), positions(tables["functions"])
        self.arguments, self.results = numbers(tables["arguments"]), numbers(tables["results"])
        registers = np.empty(tables["registers"] + 1)
        self.constants, self.registers = numbers(tables["constants"]), numbers(registers)
        self.tables = tables, registers

    def evaluate_rows(self, states: Any, known: Any, out: Any, with_slopes: bool) -> int:
        """Write the first function's results for each row. Return how many rows that was, before any exception."""
        x, given, results = numbers(states), numbers(known), numbers(out)
        size: Size = out.shape[1]
        row: Size
        for row in range(len(out)):
            copy(self.own, at(x, row * self.own), self.arguments)
            copy(self.known, at(given, row * self.known), at(self.arguments, self.own))
            if not evaluate(self, 0, with_slopes):
                return row
            copy(size, self.results, at(results, row * size))
        return len(out)


@cython.cfunc
@cython.with_gil
@cython.exceptval(check=False)
def _call_back(job: Evaluator, function: Size, with_slopes: cython.bint) -> cython.bint:
    return bool(job.call(function, with_slopes))  # type: ignore[operator]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def evaluate(job: Evaluator, function: Size, with_slopes: cython.bint) -> cython.bint:
    """Return False if a Python function has raised an exception. The operations are those of `OPERATIONS`."""
    first: Size = job.functions[5 * function + 2 + with_slopes]
    stop: Size = job.functions[5 * function + 3 + with_slopes]
    if first == stop:
        return _call_back(job, function, with_slopes)
    if with_slopes:  # a slope that is always zero has no instruction
        clear(job.functions[5 * function] * (job.own + 1), job.results)
    constants, registers = at(job.constants, job.functions[5 * function + 1]), job.registers
    for i in range(first, stop):
        operation: cython.int = job.code[4 * i]
        target: Size = job.code[4 * i + 1]
        source: Size = job.code[4 * i + 2]
        if operation == 0:
            registers[target] = job.arguments[source]
        elif operation == 1:
            registers[target] = constants[source]
        elif operation == 2:
            job.results[target] = registers[source]
        else:
            registers[target] = _operate(operation, registers[source], registers[job.code[4 * i + 3]])
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _operate(operation: cython.int, a: float, b: float) -> cython.double:
    result: cython.double
    if operation == 3:
        result = a + b
    elif operation == 4:
        result = a - b
    elif operation == 5:
        result = a * b
    elif operation == 6:
        result = a / b
    elif operation == 7:
        result = -a
    elif operation == 8:
        result = a * a
    elif operation == 9:
        result = 2 * a
    elif operation == 10:
        result = 1 / a
    elif operation == 11:
        result = sqrt(a)
    elif operation == 12:
        result = power(a, b)
    elif operation == 13:
        result = exp(a)
    elif operation == 14:
        result = logarithm(a)
    elif operation == 15:
        result = sin(a)
    elif operation == 16:
        result = cos(a)
    elif operation == 17:
        result = tan(a)
    elif operation == 18:
        result = asin(a)
    elif operation == 19:
        result = acos(a)
    elif operation == 20:
        result = atan(a)
    elif operation == 21:
        result = atan2(a, b)
    elif operation == 22:
        result = sinh(a)
    elif operation == 23:
        result = cosh(a)
    elif operation == 24:
        result = tanh(a)
    elif operation == 25:
        result = hypot(a, b)
    elif operation == 26:
        result = fabs(a)
    elif operation == 27:
        result = 1.0 if a > 0 else -1.0 if a < 0 else a
    elif operation == 28:
        result = a if a < b or a != a else b  # C's fmin and fmax would hide a NaN
    elif operation == 29:
        result = a if a > b or a != a else b
    elif operation == 30:
        result = 1.0 if a < b else 0.0 if a >= b else a + b
    elif operation == 31:
        result = 1.0 if a <= b else 0.0 if a > b else a + b
    elif operation == 32:
        result = a if a != a else 1.0 if a == 0 else 0.0
    else:
        result = a if a != a else 0.0 if a == 0 else b
    return result
