"""Turn formulas into programs for kernels/forward/programs.py. CasADi differentiates them, and orders the work."""

import operator
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..algebra.sequence import Array

# In postfix order: ("number", 2.5), ("argument", 0), ("constant", 1), or an operator or a function and its operands.
Formula: TypeAlias = tuple[tuple[str, float], ...]

# The functions that a formula may call, and how many operands each takes.
FUNCTIONS = dict.fromkeys(("sqrt", "exp", "log", "log10", "abs", "sign", "sin", "cos", "tan"), 1)
FUNCTIONS |= dict.fromkeys(("asin", "acos", "atan", "sinh", "cosh", "tanh"), 1)
FUNCTIONS |= dict.fromkeys(("atan2", "hypot", "min", "max"), 2) | {"where": 3}

# CasADi's names for what the kernel does, in the kernel's order.
OPERATIONS = ["INPUT", "CONST", "OUTPUT", "ADD", "SUB", "MUL", "DIV", "NEG", "SQ", "TWICE", "INV", "SQRT", "POW", "EXP"]
OPERATIONS += ["LOG", "SIN", "COS", "TAN", "ASIN", "ACOS", "ATAN", "ATAN2", "SINH", "COSH", "TANH", "HYPOT", "FABS"]
OPERATIONS += ["SIGN", "FMIN", "FMAX", "LT", "LE", "NOT", "IF_ELSE_ZERO"]
_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "^": "pow", "negate": "neg"}
_OPERATORS |= {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_IN_CASADI = {"abs": "fabs", "min": "fmin", "max": "fmax", "where": "if_else"}


class Program(NamedTuple):
    """`code` is (instructions, 4). It finds the values alone, and from `slopes_from` on the values and their slopes."""

    code: NDArray[np.int32]
    slopes_from: int
    numbers: Array  # it reads them as further constants
    registers: int


@lru_cache(maxsize=256)
def compiled(formulas: tuple[Formula, ...], states: int, constants: int) -> Program:
    """The slopes are by the first `states` arguments."""
    import casadi

    count = max([states, *(int(n) + 1 for formula in formulas for kind, n in formula if kind == "argument")])
    symbols = {"argument": casadi.SX.sym("a", count), "constant": casadi.SX.sym("c", constants)}
    values = casadi.vertcat(*(_expression(formula, symbols) for formula in formulas))
    slopes = casadi.jacobian(values, symbols["argument"][:states]) if states else casadi.SX(len(formulas), 0)
    rows, columns = slopes.sparsity().get_triplet()
    targets = range(len(formulas)), [len(formulas) + i * states + j for i, j in zip(rows, columns, strict=True)]
    numbers: list[float] = []
    programs = [
        casadi.Function("f", list(symbols.values()), outputs, {"cse": True})
        for outputs in ([casadi.densify(values)], [casadi.densify(values), slopes])
    ]
    alone, with_slopes = (_instructions(each, targets, constants, numbers) for each in programs)
    registers = max(each.sz_w() for each in programs)
    return Program(np.array(alone + with_slopes, np.int32), len(alone), np.array(numbers), registers)


def _expression(formula: Formula, symbols: dict[str, Any]) -> Any:
    import casadi

    stack: list[Any] = []
    for kind, value in formula:
        if kind == "number":
            stack.append(casadi.SX(value))
        elif kind in symbols:
            stack.append(symbols[kind][int(value)])
        else:
            stack[-int(value) :] = [_operation(kind)(*stack[-int(value) :])]
    return stack[0]


@cache
def _operation(name: str) -> Callable[..., Any]:
    import casadi

    found = getattr(operator, _OPERATORS[name]) if name in _OPERATORS else getattr(casadi, _IN_CASADI.get(name, name))
    return found  # type: ignore[no-any-return]


@cache
def _codes() -> dict[int, int]:
    import casadi

    codes = {getattr(casadi, f"OP_{name}"): code for code, name in enumerate(OPERATIONS)}
    return codes | {casadi.OP_CONSTPOW: OPERATIONS.index("POW")}


def _instructions(function: Any, targets: Any, constants: int, numbers: list[float]) -> list[tuple[int, ...]]:
    """Any numbers in it are added to `numbers`."""
    code: list[tuple[int, ...]] = []
    for k in range(function.n_instructions()):
        operation = _codes()[function.instruction_id(k)]
        sources, target = function.instruction_input(k), function.instruction_output(k)
        if OPERATIONS[operation] == "INPUT":  # an argument or a constant, which are the kernel's operations 0 and 1
            code.append((sources[0], target[0], sources[1], 0))
        elif OPERATIONS[operation] == "CONST":
            code.append((operation, target[0], constants + len(numbers), 0))
            numbers.append(function.instruction_constant(k))
        elif OPERATIONS[operation] == "OUTPUT":
            code.append((operation, targets[target[0]][target[1]], sources[0], 0))
        else:
            code.append((operation, target[0], sources[0], sources[-1]))
    return code
