"""These tests use the end-to-end suite's harness, and its fixtures for topics, databases and receivers."""

import contextlib
import secrets

import pytest
from cluster.installation import Installation, kubectl
from e2e.conftest import deploy

from harness import Receiver
from harness.services import required

__all__ = ["deploy"]


@pytest.fixture
def receiver():
    with contextlib.closing(Receiver(host=required("LISTEN_ADDRESS"))) as receiver:
        yield receiver


@pytest.fixture
def namespace(request):
    """A new one, which admits only pods that meet the `restricted` standard."""
    request.node.namespace = name = f"hookline-test-{secrets.token_hex(3)}"
    kubectl("create", "namespace", name)
    levels = [f"pod-security.kubernetes.io/{mode}=restricted" for mode in ["enforce", "warn"]]
    kubectl("label", "namespace", name, *levels)
    yield name
    kubectl("delete", "namespace", name, "--wait=false")


@pytest.fixture
def prepare(deploy, namespace):
    """Takes a back end and values, and gives an Installation that is yet to be installed."""
    made = []

    def prepare(backend, values=None):
        made.append(Installation(namespace, deploy(backend), values or {}))
        return made[-1]

    yield prepare
    for installation in made:
        installation.remove_pods()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and hasattr(item, "namespace"):
        commands = {
            "pods": ["get", "pods", "--output=wide"],
            "warnings": ["get", "events", "--field-selector=type=Warning"],
            "logs": ["logs", "--selector=app.kubernetes.io/name=hookline", "--prefix", "--tail=20", "--ignore-errors"],
        }
        for title, command in commands.items():
            report.sections.append((title, kubectl("--namespace", item.namespace, *command, check=False)))
    return report
