"""The recursions of fusion/two_tier.py, each in one pass over the steps. Matrices are row-major here."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from .rows import (  # isort: skip
        Dispatched, Numbers, Positions, Size, add_dense, at, clear, copy, dots, mix, numbers, positions, scale,
    )  # fmt: skip


def smooth(A: Any, Phi: Any, inputs: Any, x: Any) -> Any:
    """Return xs(k) = x(k) + A (xs(k+1) - Phi x(k) - b). `inputs` has b for each step, or one row for all."""
    run = _Recursion(A, Phi, inputs, x)
    with cython.nogil:
        _specialise(run, 0)
    return run.result


def f(A: Any, A_i: Any, first: Any, drive: Any, information: Any) -> Any:
    """Return f, where f(0) = `first` and f(k+1) = A' f + (A - A_i)' information + drive."""
    run = _Recursion(A, A_i, drive, information)
    run.start = numbers(first)
    with cython.nogil:
        _specialise(run, 1)
    return run.result


def eta(A: Any, G: Any, inputs: Any, f: Any, xs_i: Any, over_A: Any, last: Any) -> Any:
    """Return eta(k) = A [eta(k+1) - (I - W_i(k+1)) xs_i(k+1) + input + G f(k)].

    `over_A` has inv(A_i) xs_i, and `last` has eta(N) and W_i(N) xs_i(N).
    """
    run = _Recursion(A, G, inputs, f)
    run.smoothed, run.over_A, run.start = numbers(xs_i), numbers(over_A), numbers(last)
    with cython.nogil:
        _specialise(run, 2)
    return run.result


@cython.final
@cython.cclass
class _Matrices:
    table: Numbers
    index: Positions
    owned: object

    def __init__(self, sequence: Any) -> None:
        self.owned = table = np.ascontiguousarray(sequence.table)
        self.table, self.index = numbers(table), positions(sequence.index)


@cython.final
@cython.cclass
class _Recursion:
    steps: Size
    states: Size
    A: _Matrices
    other: _Matrices
    input: Numbers
    input_stride: Size
    given: Numbers
    start: Numbers
    smoothed: Numbers
    over_A: Numbers
    out: Numbers
    scratch: Numbers
    result: object
    owned: object

    def __init__(self, A: Any, other: Any, inputs: Any, given: Any) -> None:
        out = np.empty(given.shape)
        self.steps, self.states = out.shape
        self.A, self.other, self.result = _Matrices(A), _Matrices(other), out
        inputs, given, scratch = np.ascontiguousarray(inputs), np.ascontiguousarray(given), np.empty(2 * self.states)
        self.owned = inputs, given, scratch
        self.input, self.input_stride = numbers(inputs), self.states if len(inputs) > 1 else 0
        self.given, self.out, self.scratch = numbers(given), numbers(out), numbers(scratch)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _specialise(run: _Recursion, which: cython.int) -> Dispatched:
    if run.states == 2:
        _choose(2, run, which)
    elif run.states == 4:
        _choose(4, run, which)
    elif run.states == 6:
        _choose(6, run, which)
    else:
        _choose(run.states, run, which)
    return 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _choose(n: Size, run: _Recursion, which: cython.int) -> cython.void:
    if which == 0:
        _smooth(n, run)
    elif which == 1:
        _f(n, run)
    else:
        _eta(n, run)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _smooth(n: Size, run: _Recursion) -> cython.void:
    change, bracket = run.scratch, at(run.scratch, n)
    k: Size
    clear(n, change)
    copy(n, at(run.given, (run.steps - 1) * n), at(run.out, (run.steps - 1) * n))
    for k in range(run.steps - 2, -1, -1):
        x = at(run.given, k * n)
        dots(n, n, at(run.other.table, run.other.index[k] * n * n), n, x, bracket)
        add_dense(n, -1.0, at(x, n), bracket)
        add_dense(n, 1.0, at(run.input, k * run.input_stride), bracket)
        add_dense(n, -1.0, change, bracket)
        scale(n, -1.0, bracket, bracket)
        dots(n, n, at(run.A.table, run.A.index[k] * n * n), n, bracket, change)
        copy(n, x, at(run.out, k * n))
        add_dense(n, 1.0, change, at(run.out, k * n))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _f(n: Size, run: _Recursion) -> cython.void:
    both, own = run.scratch, at(run.scratch, n)
    copy(n, run.start, run.out)
    for k in range(run.steps - 1):
        A, information = at(run.A.table, run.A.index[k] * n * n), at(run.given, k * n)
        later = at(run.out, (k + 1) * n)
        scale(n, -1.0, information, own)
        copy(n, at(run.input, k * run.input_stride), later)
        mix(n, n, at(run.other.table, run.other.index[k] * n * n), n, own, 1, later)
        copy(n, information, both)
        add_dense(n, 1.0, at(run.out, k * n), both)
        mix(n, n, A, n, both, 1, later)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _eta(n: Size, run: _Recursion) -> cython.void:
    bracket, weighted = run.scratch, at(run.scratch, n)
    k: Size = run.steps - 1
    copy(n, run.start, at(run.out, k * n))
    copy(n, at(run.start, n), weighted)
    for k in range(run.steps - 2, -1, -1):
        A, G = at(run.A.table, run.A.index[k] * n * n), at(run.other.table, run.other.index[k] * n * n)
        dots(n, n, G, n, at(run.given, k * n), bracket)
        add_dense(n, -1.0, at(run.smoothed, (k + 1) * n), weighted)
        add_dense(n, 1.0, weighted, bracket)
        add_dense(n, 1.0, at(run.input, k * run.input_stride), bracket)
        add_dense(n, 1.0, at(run.out, (k + 1) * n), bracket)
        dots(n, n, A, n, bracket, at(run.out, k * n))
        dots(n, n, A, n, at(run.over_A, k * n), weighted)  # W_i xs_i, for the step before
