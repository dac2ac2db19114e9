"""The recursions of fusion/two_tier.py, each in one pass over the steps. Matrices are row-major here."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from .rows import (  # isort: skip
        Dispatched, Numbers, Positions, Size, add_dense, at, clear, copy, dots, mix_dense, numbers, positions, scale,
    )  # fmt: skip


def smooth(A: Any, Phi: Any, inputs: Any, x: Any) -> Any:
    """Return xs(k) = x(k) + A (xs(k+1) - Phi x(k) - b). `inputs` has b for each step, or one row for all."""
    run = _Recursion(A, Phi, inputs, x)
    with cython.nogil:
        _specialise(run, 0)
    return run.result


def zeta(A: Any, A_i: Any, P: Any, first: Any, drive: Any, information: Any) -> Any:
    """Return zeta = P f, where f(0) = `first` and f(k+1) = A' f + (A - A_i)' information + drive."""
    run = _Recursion(A, A_i, drive, information)
    run.P, run.start = _Matrices(P), numbers(first)
    with cython.nogil:
        _specialise(run, 1)
    return run.result


def eta(A: Any, Phi: Any, inputs: Any, zeta: Any, xs_i: Any, solved: Any, last: Any) -> Any:
    """`solved` has inv(A_i) xs_i, and `last` W_i xs_i at the last step.

    eta(k) = A [eta(k+1) - (I - W_i(k+1)) xs_i(k+1) + input - Phi zeta(k)] + zeta(k), and eta(N) = zeta(N).
    """
    run = _Recursion(A, Phi, inputs, zeta)
    run.smoothed, run.solved, run.start = numbers(xs_i), numbers(solved), numbers(last)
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
    P: _Matrices
    input: Numbers
    input_stride: Size
    given: Numbers
    start: Numbers
    smoothed: Numbers
    solved: Numbers
    out: Numbers
    scratch: Numbers
    result: object
    owned: object

    def __init__(self, A: Any, other: Any, inputs: Any, given: Any) -> None:
        out = np.empty(given.shape)
        self.steps, self.states = out.shape
        self.A, self.other, self.result = _Matrices(A), _Matrices(other), out
        inputs, given, scratch = np.ascontiguousarray(inputs), np.ascontiguousarray(given), np.empty(3 * self.states)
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
        _zeta(n, run)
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
def _zeta(n: Size, run: _Recursion) -> cython.void:
    f, later, own = run.scratch, at(run.scratch, n), at(run.scratch, 2 * n)
    copy(n, run.start, f)
    for k in range(run.steps):
        A, information = at(run.A.table, run.A.index[k] * n * n), at(run.given, k * n)
        clear(2 * n, later)
        mix_dense(n, n, A, n, information, 1, later)
        mix_dense(n, n, at(run.other.table, run.other.index[k] * n * n), n, information, 1, own)
        add_dense(n, -1.0, own, later)
        add_dense(n, 1.0, at(run.input, k * run.input_stride), later)
        mix_dense(n, n, A, n, f, 1, later)
        dots(n, n, at(run.P.table, run.P.index[k] * n * n), n, f, at(run.out, k * n))
        copy(n, later, f)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _eta(n: Size, run: _Recursion) -> cython.void:
    bracket, moved = run.scratch, at(run.scratch, n)
    k: Size = run.steps - 1
    copy(n, run.start, bracket)
    copy(n, at(run.given, k * n), at(run.out, k * n))
    for k in range(run.steps - 2, -1, -1):
        A, zeta, eta = at(run.A.table, run.A.index[k] * n * n), at(run.given, k * n), at(run.out, k * n)
        dots(n, n, at(run.other.table, run.other.index[k] * n * n), n, zeta, moved)
        add_dense(n, -1.0, at(run.smoothed, (k + 1) * n), bracket)
        add_dense(n, -1.0, moved, bracket)
        add_dense(n, 1.0, at(run.input, k * run.input_stride), bracket)
        add_dense(n, 1.0, at(eta, n), bracket)
        dots(n, n, A, n, bracket, moved)
        dots(n, n, A, n, at(run.solved, k * n), bracket)  # W_i xs_i, for the step before
        copy(n, zeta, eta)
        add_dense(n, 1.0, moved, eta)
