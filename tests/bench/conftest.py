"""The benchmark uses the end-to-end suite's harness."""

import contextlib
import os

import pytest
from bench.rig import RUNS, Load
from e2e.conftest import deploy, pytest_runtest_makereport

__all__ = ["deploy", "pytest_runtest_makereport"]


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    print(f"\nMedians of {RUNS} runs, on {os.cpu_count()} cores.")
    with contextlib.closing(Load(tmp_path_factory.mktemp("load"))) as load:
        yield load
