import pandas as pd
import pytest

import scores_formula as sf


@pytest.fixture(scope="session")
def paper(shared, tmp_path_factory):
    """The paper's three data sets, read from the shared folder. A download could only fail."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SCORES_FORMULA_DATA", str(shared / "data"))
        patch.setenv("SCORES_FORMULA_URL", "http://127.0.0.1:9")
        patch.setenv("SCORES_FORMULA_CACHE", str(tmp_path_factory.mktemp("cache")))
        return {
            "pupil": sf.datasets.load_pupil(),
            "ipad": sf.datasets.load_ipad(),
            "climate_data": sf.datasets.load_climate(as_list=True),
        }


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: pd.read_csv(shared / "reference" / f"{name}.csv")


@pytest.fixture
def trial():
    return sf.datasets.load_simulated("dose")


@pytest.fixture
def curves():
    return sf.simulate.curves(3, n=40, times=20).data
