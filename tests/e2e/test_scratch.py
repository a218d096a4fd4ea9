"""A backlog stays within the scratch disk, and what does not fit waits in the log."""

import pytest

from harness import eventually, stays
from harness.deployment import TOGETHER
from harness.observers import scrape
from harness.waiting import clear_of_midnight

MIB = 1 << 20
PADDING = "x" * 60_000
SETTINGS = {"limits": {"per_minute": 1_000_000}}


def build_backlog(hookline, receiver, events):
    """Gives an endpoint, and the call that lets its deliveries go."""
    clear_of_midnight(240)
    client, endpoint = hookline.client(), receiver.endpoint()
    webhook = client.webhook(endpoint, limits={"perDay": 1})
    for start in range(0, events, 100):
        hookline.publish(*(client.event({"n": n, "padding": PADDING}) for n in range(start, start + 100)))
    return endpoint, lambda: hookline.api.put(f"/v1/webhooks/{webhook['id']}", {"limits": {"perDay": 10_000}})


def await_full(process):
    eventually(lambda: scrape(process)["scratch_full"] == 1, 120, lambda: scrape(process)["scratch_used_bytes"])


def test_a_backlog_stays_within_scratch_size_and_all_of_it_arrives_once(start, receiver):
    hookline = start(SETTINGS | {"scratch_size": "96MiB"}, layout=TOGETHER)
    process, folder = hookline.processes["all"], hookline.directory / "data/scratch"

    def on_disk():
        """As the kubelet counts it."""
        return sum(file.stat().st_blocks * 512 for file in folder.iterdir())

    endpoint, release = build_backlog(hookline, receiver, 1800)
    await_full(process)
    stays(lambda: 72 * MIB < on_disk() <= 96 * MIB, 3)
    assert "the scratch disk is full" in process.log() and process.probe("/readyz")[0] == 200

    process.kill()
    hookline.configure({"scratch_size": "64MiB"})
    process.start()
    eventually(lambda: "does not fit in 64.0 MiB: raise scratch_size" in process.log())
    assert process.probe("/readyz")[0] == 503

    process.kill()
    hookline.configure({"scratch_size": "96MiB"})
    hookline.start()
    await_full(process)
    assert len(list(folder.iterdir())) == 1, "the files of the killed processes are gone"
    release()
    endpoint.wait(1800, 180)
    assert sorted(endpoint.data()) == list(range(1800))
    assert scrape(process)['sessions_lost_total{group="dispatcher"}'] == 0
    process.stop()
    assert list(folder.iterdir()) == []


def test_a_dispatcher_whose_disk_is_full_still_hands_partitions_over(start_kafka, receiver):
    hookline = start_kafka(SETTINGS | {"scratch_size": "64MiB"}, layout=TOGETHER)
    first = hookline.processes["all"]
    endpoint, release = build_backlog(hookline, receiver, 1100)
    await_full(first)
    second = hookline.add("second", "dispatcher")
    eventually(lambda: scrape(second).get('partitions_owned{group="dispatcher"}') == 2)
    release()
    endpoint.wait(1100, 180)
    assert sorted(endpoint.data()) == list(range(1100))
    assert scrape(first)['sessions_lost_total{group="dispatcher"}'] == 0


@pytest.mark.parametrize("small_disk", [64], indirect=True)
def test_a_disk_that_is_smaller_than_the_backlog_loses_nothing(deploy, receiver, small_disk):
    folder, inside = small_disk
    hookline = deploy("kafka", SETTINGS | {"data_dir": str(folder)}, layout=TOGETHER)
    process = hookline.processes["all"].start(inside).await_ready()
    endpoint, release = build_backlog(hookline, receiver, 1200)
    await_full(process)
    release()
    eventually(lambda: len({request.id for request in list(endpoint.requests)}) == 1200, 180)
    assert set(endpoint.data()) == set(range(1200))
