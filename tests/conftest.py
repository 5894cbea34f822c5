import pytest

from exactperm.engines.resampling import arrangements


@pytest.fixture(params=["numpy", "compiled"])
def either_path(request, monkeypatch):
    """Run a test as it is, and again with no layout counted as small."""
    if request.param == "compiled":
        monkeypatch.setattr(arrangements, "_SMALL_CELLS", 0)
