"""What a user adds, or does in another thread, leaves everything else as it was."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from release_cases import rows
from support import ROOT

import scores_formula as sf
from scores_formula.errors import ignoring
from scores_formula.families.base import FAMILIES, Family
from scores_formula.families.counts import Poisson
from scores_formula.inference import METHODS
from scores_formula.inference.wild import Wild
from scores_formula.smooths.bases import BASIS_KINDS

DATA = rows()


@pytest.fixture(autouse=True)
def registries_are_put_back():
    before = [(registry, dict(registry)) for registry in (FAMILIES, METHODS, BASIS_KINDS)]
    yield
    for registry, entries in before:
        registry.clear()
        registry.update(entries)


@pytest.mark.parametrize("engine", [Family.engine_type, sm.families.Tweedie])
def test_a_new_family_leaves_statsmodels_families_alone(engine):
    class CompoundPoisson(Family):
        name, engine_type = "tweedie15", engine

        def __init__(self):
            super().__init__(sm.families.Tweedie(var_power=1.5))

    for family, power in (("tweedie15", 1.5), (sm.families.Tweedie(var_power=1.1), 1.1)):
        theirs = smf.glm("size ~ x", DATA, family=sm.families.Tweedie(var_power=power)).fit()
        assert_allclose(sf.fit_model("size ~ x", DATA, family=family).coef, theirs.params, 1e-5)


def test_an_unnamed_subclass_replaces_nothing():
    class Mine(Wild):
        pass

    class Counts(Poisson):
        pass

    assert type(METHODS["wild"]) is Wild and FAMILIES["poisson"] is Poisson


def test_built_in_names_are_refused_and_ones_own_can_be_redefined():
    for parent in (Wild, Poisson):
        with pytest.raises(sf.ScoresError, match=r"built-in.*another name"):
            type("Mine", (parent,), {"name": parent.name, "__module__": __name__})
    for name in ("tp", "re"):
        with pytest.raises(sf.ScoresError, match="built-in basis"):
            BASIS_KINDS[name] = BASIS_KINDS["cr"]
    for count in (300, 400):  # as when a notebook's cell is run again

        class Mine(Wild):
            name, draws = "mine", count

        assert sf.fit_scb("y ~ x", DATA, "x", method="mine", seed=1).n_boot == count


def test_overlapping_fits_keep_the_users_new_filter_and_no_librarys():
    """The first fit to swap the filters is the first to put them back, as threads may have it."""
    inside, may_leave = ([threading.Event(), threading.Event()] for _ in range(2))

    def fit(at):
        def library(x):
            if not inside[at].is_set():
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", ZeroDivisionWarning)
                    inside[at].set()
                    assert may_leave[at].wait(30)
            return x

        return sf.fit_model("y ~ library(x)", DATA, context={"library": library})

    before, fits = list(warnings.filters), []
    with ThreadPoolExecutor(2) as pool:
        for at in range(2):
            fits.append(pool.submit(fit, at))
            assert inside[at].wait(30)
        warnings.filterwarnings("ignore", "set meanwhile")
        own = warnings.filters[0]
        for at in range(2):
            may_leave[at].set()
            fits[at].result()
    assert warnings.filters == [own, *before] and type(warnings.filters) is list


class ZeroDivisionWarning(Warning):
    pass


def test_a_filter_that_is_set_within_a_lone_fit_stays():
    def root(x):
        warnings.filterwarnings("ignore", "as an import would set")
        return np.sqrt(x)

    sf.fit_model("y ~ root(x)", DATA, context={"root": root})
    warnings.warn("as an import would set", stacklevel=1)


def test_ignoring_takes_away_only_its_own_filter():
    before = list(warnings.filters)
    with ignoring("hidden"):
        warnings.warn("hidden", stacklevel=1)
        warnings.filterwarnings("ignore", "set meanwhile")
    assert warnings.filters[1:] == before


def test_the_package_never_swaps_the_filters():
    sources = (ROOT / "scores_formula").rglob("*.py")
    assert not [path for path in sources if "catch_warnings(" in path.read_text("utf-8")]
