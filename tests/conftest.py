import os

import pytest

import fastlogit as fl
from fastlogit import _native
from support import simulate_frame

pytest_plugins = ["servers"]
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Marks the tests that start Spark or Dask. In a parallel run one worker takes them all, or they would starve."""
    for item in items:
        source = getattr(item, "callspec", None) and str(item.callspec.params.get("source")).lower()
        if {"engine", "dask", "spark"} & {source, *getattr(item, "fixturenames", ())}:
            item.add_marker(pytest.mark.on_cluster)
            if config.pluginmanager.hasplugin("xdist"):
                item.add_marker(pytest.mark.xdist_group("clusters"))


@pytest.fixture
def frame():
    return simulate_frame()


@pytest.fixture(params=_native.available_kernels())
def kernels(request):
    """Each instruction set that this machine has."""
    _native.use_kernels(request.param)
    yield request.param
    _native.use_kernels(_native.available_kernels()[-1])


@pytest.fixture
def model(frame):
    return fl.logit("y ~ g + x + z", frame, drop_first=True)
