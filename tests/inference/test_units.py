"""When too few units are warned of, and which group is named."""

import numpy as np
import pytest

import scores_formula as sf
from scores_formula.data.domain import Domain
from scores_formula.inference.units import SUBJECT, Group, Units, standing_apart, warn_if_few


def contrast(first, second):
    return np.repeat([1 / first**2, 1 / second**2], [first, second])


@pytest.mark.parametrize(
    ("sizes", "count"),
    [((3, 20), 3), ((3, 7), 3), ((2, 5), 2), ((3, 6), 0), ((3, 3), 0), ((4, 40), 0)],
)
def test_a_tiny_group_stands_apart_from_one_over_twice_its_size(sizes, count):
    assert standing_apart(contrast(*sizes)) == count


def test_a_tiny_group_alone_counts_only_if_the_variance_is_pooled():
    shares = np.repeat([1.0, 0], [3, 20])
    assert (standing_apart(shares), standing_apart(shares, is_pooled=True)) == (0, 3)


@pytest.mark.parametrize(("members", "is_named"), [([0, 1, 2], True), ([23, 24, 25], False)])
def test_a_group_is_named_only_if_the_target_rests_on_it(members, is_named):
    shares = np.array([np.append(contrast(3, 20), np.zeros(3)), np.zeros(26)])
    units = Units(SUBJECT, 26, smallest_group=lambda: Group("g = a", 3, np.array(members)))
    with pytest.warns(sf.ScoresWarning, match="Too few subjects.*in effect 3") as seen:
        warn_if_few(units, shares, shares, Domain.product({"t": [0.0, 1.0]}), True)
    assert ("g = a, has 3" in str(seen[0].message)) == is_named


def curves(x):
    rng = np.random.default_rng(1)
    y = rng.normal(size=(len(x), 1)) + rng.normal(size=(len(x), 8))
    return sf.from_wide(y, covariates={"x": x})


@pytest.mark.parametrize("x", [np.linspace(-1, 1, 12), np.arange(6) % 2])
def test_only_a_method_that_fails_with_few_subjects_warns(x):
    fit = sf.fit_model("y ~ s(t) + s(t, by=x) + fpca(id)", curves(x), domain="t", id="id")
    target = sf.difference({"x": 1}, {"x": 0})
    for method in ("robust", "wild"):
        fit.band(target, method=method, seed=1)
    for method in ("cma", "multiplier"):
        with pytest.warns(sf.ScoresWarning, match="Too few subjects.*default method"):
            fit.band(target, method=method, seed=1)


def test_the_smoothed_mean_of_a_tiny_group_warns():
    fit = sf.fit_model(
        "y ~ s(t) + s(t, by=x) + fpca(id)", curves(1 * (np.arange(20) < 3)), domain="t", id="id"
    )
    fit.band(at={"x": 1}, method="wild", seed=1)
    with pytest.warns(sf.ScoresWarning, match="Too few subjects.*in effect 3"):
        fit.band(at={"x": 1}, seed=1)


def test_a_field_warns_of_a_tiny_group_and_of_the_multiplier_with_few_replicates():
    replicate, cell = np.indices((8, 5)).reshape(2, -1)
    data = {"r": replicate, "cell": cell, "y": np.random.default_rng(1).normal(size=40)}

    def band(first, **options):
        return sf.fit_scb(
            f"y ~ I(r < {first})", data, [0, 1], domain="cell", replicate="r", seed=1, **options
        )

    band(4)
    with pytest.warns(sf.ScoresWarning, match="Too few replicates.*in effect 2"):
        band(2)
    with pytest.warns(sf.ScoresWarning, match="Too few replicates.*default method"):
        band(4, method="multiplier")
