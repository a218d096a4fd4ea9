"""Today's Hookline goes on from what each released commit stored, and can run beside it."""

import pytest

from harness import BINARY, eventually, run
from harness.deployment import TOGETHER
from harness.history import LATER_SETTINGS, SETTINGS, History
from harness.releases import releases

pytestmark = pytest.mark.parametrize("release", releases(), ids=str)
BACKENDS = ["embedded", "kafka"]


def as_far_as(newer, older):
    """A newer answer, less the members that the older one does not have."""
    if isinstance(newer, dict) and isinstance(older, dict):
        return {key: as_far_as(newer[key], older[key]) for key in older if key in newer}
    if isinstance(newer, list) and isinstance(older, list) and len(newer) == len(older):
        return list(map(as_far_as, newer, older))
    return newer


def assert_same_answers(todays, released):
    for kind, answer in released.items():
        assert as_far_as(todays[kind], answer) == answer, kind


def stored_by(binary, backend, deploy, receiver):
    """On the embedded log, the encryption key is one that the binary made and keeps itself."""
    settings = SETTINGS | ({"encryption_keys": None} if backend == "embedded" else {})
    history = History(deploy(backend, settings, layout=TOGETHER, binary=binary).start(), receiver)
    history.store()
    return history


def take_up(history, binary):
    history.hookline.switch_to(binary)
    assert history.nothing_has_come_due()
    history.hookline.configure(LATER_SETTINGS)
    history.hookline.start()


@pytest.mark.parametrize("backend", BACKENDS)
def test_today_takes_up_all_that_a_release_stored(deploy, receiver, release, backend):
    history = stored_by(release.binary, backend, deploy, receiver)
    take_up(history, BINARY)
    assert_same_answers(history.read_everything(), history.answers)
    history.check()


@pytest.mark.parametrize("backend", BACKENDS)
def test_today_makes_the_same_ledger_of_a_releases_log(deploy, receiver, release, backend):
    history = stored_by(release.binary, backend, deploy, receiver)
    history.hookline.stop()
    rebuilt = run("ledger", "rebuild", "--config", history.hookline.config)
    assert rebuilt.returncode == 0, rebuilt.stderr
    take_up(history, BINARY)
    assert_same_answers(history.read_everything(), history.answers)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_release_takes_up_what_today_stored_with_that_releases_features(deploy, receiver, release, backend):
    """This is a rollback. It fails if today writes a new kind of record that nobody asked for."""
    history = stored_by(BINARY, backend, deploy, receiver)
    take_up(history, release.binary)
    assert_same_answers(history.answers, history.read_everything())
    history.check()


def test_each_role_works_beside_the_other_version_of_its_neighbours(deploy, receiver, release):
    """The router and the ledger read what the other three write, and write what they read. Then the two swap."""
    hookline = deploy("kafka", SETTINGS, layout={"one": "api,debouncer,dispatcher", "other": "router,ledger"})
    one, other = hookline.processes.values()
    one.binary = release.binary
    history = History(hookline.start(), receiver)
    history.store()

    hookline.stop()
    one.binary, other.binary = other.binary, one.binary
    hookline.configure(LATER_SETTINGS)
    hookline.start()
    assert_same_answers(history.read_everything(), history.answers)
    history.check()


@pytest.mark.parametrize("backend", BACKENDS)
def test_todays_metrics_include_a_releases(deploy, receiver, release, backend):
    def series_of(binary):
        """Each series with its labels, and each metric's type. A histogram appears with its first observation."""
        hookline = deploy(backend, layout=TOGETHER, binary=binary).start()
        client = hookline.client()
        webhook = client.webhook(receiver.endpoint())
        client.publish([1])
        hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")
        process = hookline.processes["all"]
        eventually(lambda: 'hookline_commit_duration_seconds_count{group="debouncer"}' in process.probe("/metrics")[1])
        lines = process.probe("/metrics")[1].splitlines()
        hookline.stop()
        series = {line.rsplit(" ", 1)[0] for line in lines if line.startswith("hookline_")}
        # The version is the one label whose value may change.
        series = {name for name in series if not name.startswith("hookline_build_info{version=")}
        return series | {line for line in lines if line.startswith("# TYPE")}

    released = series_of(release.binary)
    assert len(released) > 100 and released - series_of(BINARY) == set()
