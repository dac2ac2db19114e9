"""A nonlinear motion, linearised about each filtered estimate. It rewrites the pass's one move in place."""

from typing import Any

import cython

if not cython.compiled:
    from ..rows import Numbers, Size, add, at, clear, copy, dot, numbers, sqrt
    from .linearising import linearise
    from .small import factorise
    from .workspace import Forward


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def linearise_motion(job: Forward, move: Size, mean: Numbers) -> cython.bint:
    """The predicted mean becomes the move's input, as its transition of means is zero. Offsets stay as they are."""
    n, own, entry = job.states, job.own, job.noise_index[move]
    rows, weights = at(job.given_noise_rows, entry * n * n), at(job.given_noise_weights, entry * n)
    keeps_noise: cython.bint = not job.has_rates and job.spread_squared == 0
    if not keeps_noise:
        for i in range(own):
            for c in range(n):
                job.factor_rows[c] = rows[i * n + c] * weights[c]
            for j in range(i + 1):
                job.noise[i * own + j] = job.noise[j * own + i] = dot(n, job.factor_rows, at(rows, j * n))
    for i in range(own):
        job.present[i] = True
    copy(job.known, at(job.pieces, job.first_piece[move] * job.known), at(job.arguments, own))
    if not linearise(job, 0, move, mean, job.state_turns, False):
        return False
    copy(n, mean, job.input)
    copy(own, job.value, job.input)
    for i in range(own):
        copy(own, at(job.slope, i * own), at(job.transition_rows, i * n))
    if keeps_noise:
        copy(n * n, rows, job.noise_rows)
        copy(n, weights, job.noise_weights)
        return True
    factorise(own, job.noise, job.sizes, job.columns_found, job.weights_found)
    clear(n, job.noise_weights)
    for c in range(own):
        job.noise_weights[c] = job.weights_found[c]
        for i in range(own):
            job.noise_rows[i * n + c] = job.columns_found[c * own + i]
    return True


def draw_path(job: Forward, normals: Any, path: Any) -> int:
    """Fill the rows of `path` after its first, with a noise from each row of `normals`. Return the rows filled."""
    n, states, draws = job.states, numbers(path), numbers(normals)
    k: Size
    c: Size
    job.drawing = True
    for k in range(len(path) - 1):
        if not linearise_motion(job, k, at(states, k * n)):
            return k + 1
        for c in range(n):
            job.factor_rows[c] = sqrt(job.noise_weights[c]) * draws[k * n + c]
        for c in range(n):
            states[(k + 1) * n + c] = dot(n, job.factor_rows, at(job.noise_rows, c * n))
        add(n, 1.0, job.input, at(states, (k + 1) * n))
    return len(path)
