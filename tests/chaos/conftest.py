"""The long runs use the end-to-end suite's harness and fixtures."""

from e2e.conftest import deploy, pytest_runtest_makereport, receiver, start_kafka

__all__ = ["deploy", "pytest_runtest_makereport", "receiver", "start_kafka"]
