import contextlib
import functools
import os
import subprocess

import pytest

from harness import Deployment, Receiver

BACKENDS = ["embedded", "kafka"]


@pytest.fixture
def receiver():
    with contextlib.closing(Receiver()) as receiver:
        yield receiver


@pytest.fixture
def deploy(request, tmp_path_factory):
    """Makes a deployment without starting it. Its logs go into the report of a test that fails."""
    made = []

    def deploy(backend, settings=None, **options):
        made.append(Deployment(tmp_path_factory.mktemp(backend), backend, settings, **options))
        return made[-1]

    request.node.deployments = made
    yield deploy
    for deployment in made:
        deployment.close()


def started(deploy, backend, settings=None, **options):
    return deploy(backend, settings, **options).start()


@pytest.fixture
def start_embedded(deploy):
    return functools.partial(started, deploy, "embedded")


@pytest.fixture
def start_kafka(deploy):
    return functools.partial(started, deploy, "kafka")


@pytest.fixture(params=BACKENDS)
def start(request, deploy):
    return functools.partial(started, deploy, request.param)


@pytest.fixture
def hookline(start):
    return start()


@pytest.fixture(scope="module", params=BACKENDS)
def shared(request, tmp_path_factory):
    """A file may give it settings in SETTINGS, and on Kafka its processes in LAYOUT."""
    settings, layout = (getattr(request.module, name, None) for name in ["SETTINGS", "LAYOUT"])
    layout = layout if request.param == "kafka" else None
    with contextlib.closing(
        Deployment(tmp_path_factory.mktemp("shared"), request.param, settings, layout)
    ) as deployment:
        yield deployment.start()


@pytest.fixture
def small_disk(request, tmp_path):
    """A real file system of 24 MiB or as given, in a mount namespace of its own. Gives its folder, and the way in."""
    as_root = [] if os.geteuid() == 0 else ["--user"]
    unshare = ["unshare", "--mount", *as_root, *(as_root and ["--map-root-user"])]
    size = getattr(request, "param", 24)
    script = f'mount -t tmpfs -o size={size}m tmpfs "$0" && echo mounted && exec cat'
    with subprocess.Popen(
        [*unshare, "sh", "-c", script, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        assert holder.stdout.readline() == b"mounted\n"
        yield (
            tmp_path,
            ["nsenter", f"--target={holder.pid}", "--mount", *as_root, *(as_root and ["--preserve-credentials"])],
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a deployment stay on one worker. Any other goes to whichever is free."""
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group(f"{item.module.__name__}-{item.callspec.params['shared']}"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    used = [value for value in getattr(item, "funcargs", {}).values() if isinstance(value, Deployment)]
    for deployment in {*getattr(item, "deployments", []), *used} if report.failed else []:
        for process in deployment.processes.values():
            if process.popen:
                report.sections.append((f"log of {process.name}", process.log()[-3000:]))
    return report
