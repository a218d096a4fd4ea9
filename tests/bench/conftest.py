"""The benchmark uses the end-to-end suite's harness."""

import contextlib

import pytest
from bench.rig import Figures, Load
from e2e.conftest import deploy, pytest_runtest_makereport

__all__ = ["deploy", "pytest_runtest_makereport"]


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    with contextlib.closing(Load(tmp_path_factory.mktemp("load"))) as load:
        yield load


@pytest.fixture(scope="session")
def figures(load):
    return Figures(load)
