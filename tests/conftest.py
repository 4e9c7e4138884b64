import pytest
from hypothesis import settings
from support import SHARED
from threadpoolctl import threadpool_limits

import scores_formula as sf

# Tests run in parallel on small matrices, where more threads only get in each other's way.
threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and SCoRES's results, which is not part of the project."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the outside data and SCoRES's results in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def pupil(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SCORES_FORMULA_DATA", str(shared / "data"))
        return sf.datasets.load_pupil()
