"""Combine Gaussian estimates that are already in hand: Wang and Dai's Theorems 2 and 4."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, user_errors
from ..estimation.algebra.covariance import factorise
from ..estimation.algebra.sequence import Array
from ..estimation.fusion.information import WORST_COLLINEARITY, check_invertible
from ..inputs.errors import Place
from ..inputs.matrices import as_covariance, as_numbers, as_vector, counted
from .arrays import Values
from .containers import Labelled, labelled
from .labels import Names, arranged, is_default

Gaussian: TypeAlias = tuple[Values, Values]


def combine_independent(estimates: Iterable[Gaussian], prior: Gaussian | None = None) -> tuple[Array, Array]:
    """Return the mean (n,) and the covariance (n, n) of the best estimate, given `estimates` from independent data.

    Each is a pair (mean, covariance) of those shapes. If all started from one `prior`, pass that pair, so that it
    counts once. Raises `InputError` for a wrong shape, a singular covariance, or a prior more certain than an estimate.

    Labelled means and covariances are matched by label, and the result is in the order of the first labels given.
    A variance of `inf`, with zeros beside it, says that nothing is known of that component.
    """
    if not isinstance(estimates, Iterable) or not (listed := list(estimates)):
        raise InputError("estimates should be a list of at least one pair (mean, covariance).")
    terms: dict[str, tuple[Any, int]] = {f"estimates[{i}]": (each, 1) for i, each in enumerate(listed)}
    return _add_information(terms if prior is None else terms | {"prior": (prior, 1 - len(listed))})


def combine_overlapping(first: Gaussian, second: Gaussian, common: Gaussian) -> tuple[Array, Array]:
    """Return the mean (n,) and the covariance (n, n) of the estimate from the data of `first` and `second` together.

    `common` is the estimate from what both have used, the prior included. Readings must be independent given
    the quantity that is estimated, which rules out a state that has moved at random between them.
    The pairs and the errors are those of `combine_independent`, with `common` as the prior.
    """
    return _add_information({"first": (first, 1), "second": (second, 1), "common": (common, -1)})


def _add_information(terms: Mapping[str, tuple[Any, int]]) -> tuple[Array, Array]:
    """Sum the information of each named estimate, as many times as its count says."""
    means, informations = _read(terms)
    counts = np.array([count for _, count in terms.values()])
    last = list(terms)[-1]
    for name, information in zip(terms, informations, strict=True) if counts[-1] < 0 else ():
        scale = np.sqrt(np.maximum(np.diag(information), np.diag(informations[-1])))
        scale[scale == 0] = 1.0
        if np.linalg.eigvalsh((information - informations[-1]) / np.outer(scale, scale))[0] < -1 / WORST_COLLINEARITY:
            raise InputError(f"{last} is more certain than {name} in some direction, so {name} cannot include it.")
    weighted = counts[:, None, None] * informations
    for component in np.flatnonzero(~informations.any(axis=(0, 1)))[:1]:
        raise InputError(f"Component {component} has an infinite variance in every estimate.")
    with user_errors():
        covariance = _inverse(weighted.sum(axis=0), "the combined information")
    origin = means[np.argmax(np.diagonal(informations, 0, 1, 2), axis=0), np.arange(means.shape[1])]
    return origin + covariance @ np.einsum("kij,kj->i", weighted, means - origin), covariance  # (18), (19), (49)


def _read(terms: Mapping[str, tuple[Any, int]]) -> tuple[Array, Array]:
    given = {}
    for name, (pair, _) in terms.items():
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise InputError(f"{name} should be a pair (mean, covariance).")
        places = [Place(keys=(f"The {part} of {name}",)) for part in ("mean", "covariance")]
        given[name] = [(labelled(each, place), place) for each, place in zip(pair, places, strict=True)]
    labels = [axis for pair in given.values() for each, _ in pair for axis in each.axes[:1] if not is_default(axis)]
    names = Names("the components", tuple(map(list, labels[:1])))
    means: list[Array] = []
    notes: list[str] = []
    informations = []
    for name, ((own_mean, of_mean), (own_covariance, of_covariance)) in given.items():
        mean = np.atleast_1d(as_numbers(arranged(own_mean, of_mean, notes, names), of_mean))
        size = len(means[0] if means else mean)
        reason = f"the mean of {next(iter(terms))} has {counted(size, 'value')}"
        means.append(as_vector(mean, of_mean, size, reason if means else "it should be a vector"))
        if own_covariance.values.size > 1 and all(map(is_default, own_covariance.axes)) and len(own_mean.axes) == 1:
            # A plain covariance is in the order of its own mean.
            own_covariance = Labelled(own_covariance.values, own_mean.axes * own_covariance.values.ndim)
            if set(own_covariance.values.shape) != {len(own_mean.values)}:
                own_covariance = labelled(own_covariance.values, of_covariance)
        covariance = arranged(own_covariance, of_covariance, notes, names, names)
        informations.append(_information(covariance, of_covariance, size, reason, name))
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=4)
    return np.array(means), np.array(informations)


def _information(value: Array, place: Place, size: int, reason: str, name: str) -> Array:
    numbers = as_numbers(value, place, infinite=True)
    unknown = np.isinf(numbers) if numbers.ndim < 2 else np.isinf(numbers) & (np.eye(*numbers.shape[-2:]) > 0)
    covariance = as_covariance(np.where(unknown, 1.0, numbers), place, size, reason)
    if len(covariance) > 1:
        raise place.error("should be one matrix.")
    known = np.broadcast_to(~(unknown if unknown.ndim < 2 else unknown.reshape(size, size).any(axis=0)), size)
    if np.count_nonzero(covariance[0][~known]) > np.count_nonzero(~known):
        raise place.error("gives a covariance to a component whose variance is inf. Write 0 there.")
    with user_errors():
        return np.asarray(_inverse(covariance[0], f"the covariance of {name}") * np.outer(known, known))


def _inverse(matrix: Array, what: str) -> Array:
    check_invertible(matrix[None], what)
    (columns,), (weights,) = factorise(matrix[None])
    root = np.linalg.solve(columns, np.diag(weights**-0.5))
    return np.asarray(root @ root.T)
