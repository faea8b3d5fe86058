import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture
def no_compilation(monkeypatch):
    """Fail if anything is assembled or interpolated, which is where kernels are compiled or fetched."""
    from pyop2.global_kernel import GlobalKernel

    def refuse(*_):
        pytest.fail("a kernel was run")

    monkeypatch.setattr(GlobalKernel, "__call__", refuse)
