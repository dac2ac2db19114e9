"""The recipes of docs/recipes.md that stand for other libraries' calls.

The expected values are what those calls gave, in FilterPy 2.0.0, pykalman 0.11.2 and statsmodels 0.15.0.
"""

import re
from types import SimpleNamespace

from numpy.testing import assert_allclose

from support.commands import REPOSITORY


def recipe(library):
    page = (REPOSITORY / "docs" / "recipes.md").read_text(encoding="utf-8").partition("\n## From other libraries\n")[2]
    names = {}
    for part in (page, page.partition(f"\n### {library}\n")[2]):
        exec(re.search(r"```python\n(.*?)```", part, re.DOTALL)[1], names)
    return SimpleNamespace(**names)


def test_filterpy():
    found = recipe("FilterPy")
    assert_allclose(found.x, [13.343810328205, 1.6381254628], rtol=1e-10)
    assert_allclose(found.P, [[1.744697929948, 0.482252516176], [0.482252516176, 0.315519045632]], rtol=1e-10)
    assert_allclose(found.ahead.mean, [14.981935791004, 1.6381254628], rtol=1e-10)
    assert_allclose(found.steered.mean, [15.773767449729, 2.029918985275], rtol=1e-10)
    assert_allclose(found.smoothed.mean[0], [0.366513521918, 1.253265726703], rtol=1e-10)
    assert_allclose(found.smoothed.covariance[0, 0], [1.510141366892, -0.331874014574], rtol=1e-10)


def test_pykalman():
    found = recipe("pykalman")
    assert_allclose(found.means[-1], [13.383127055549, 1.645661370547], rtol=1e-10)
    assert_allclose(found.covariances[-1, 0], [1.747316166521, 0.481724619291], rtol=1e-10)
    assert_allclose(found.smoothed.mean[0], [0.127517632252, 1.327668747697], rtol=1e-10)
    assert_allclose(found.log_likelihood, -22.330155251267918, rtol=1e-12)
    assert_allclose(found.noise, [[3.83615306796]], rtol=5e-3)  # a fit stops within 1% of a standard error


def test_statsmodels():
    found = recipe("statsmodels")
    assert_allclose(found.variances, [3.533342188563, 6.077748459023], rtol=5e-3)
    assert_allclose(
        [found.level.mean[0, 0], found.level.covariance[0, 0, 0]], [1.23867316952343, 2.53122682574], rtol=5e-3
    )
    assert_allclose(found.forecast.mean[:, 0], [13.605957555025] * 3, rtol=5e-3)
