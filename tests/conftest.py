import pytest

from exactperm.engines.linear.cache import NULLS
from exactperm.engines.resampling import arrangements
from exactperm.kernels import jit


@pytest.fixture(params=["numpy", "compiled"])
def either_path(request, monkeypatch):
    """Run a test as it is, and again with no layout counted as small."""
    if request.param == "compiled":
        monkeypatch.setattr(arrangements, "_SMALL_CELLS", 0)


@pytest.fixture(autouse=True, scope="session")
def kernels_and_not_their_twins():
    """So that what a test runs does not depend on the tests before it. Twins have their own."""
    jit.Patience.loading = jit.Patience.compiling = 0.0


@pytest.fixture(autouse=True)
def no_nulls_from_other_tests():
    NULLS.clear()
