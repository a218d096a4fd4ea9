"""Crashes, freezes, rebalances and a broker restart on real Kafka. `make chaos` runs a longer mix."""

import itertools
import signal
import socket
import struct
import threading

import pytest

from harness import HANG, Answer, Broker, eventually, stays, storm

ONE_DISPATCHER = {"front": "api,router,ledger", "debouncer": "debouncer", "dispatcher": "dispatcher"}


@pytest.mark.timeout(600)
def test_a_mix_of_faults_loses_nothing_and_keeps_every_limit(start_kafka, receiver, tmp_path):
    with Broker(tmp_path) as broker:
        layout = ONE_DISPATCHER | {"front": "api,ledger", "router": "router"}
        hookline = start_kafka(storm.SETTINGS, layout=layout, kafka_client={"bootstrap.servers": broker.address})
        faults = [
            ("scale", 4),
            ("kill", "dispatcher"),
            ("kill", "router"),
            ("scale", 2),
            ("freeze", "dispatcher"),
            ("kill", "debouncer"),
            ("terminate", "dispatcher"),
            ("restart_broker", broker, "stop"),
        ]
        storm.Storm(hookline, receiver, webhooks=6, events=4200).run(faults, pause=4)


def test_a_rolling_restart_under_load_repeats_and_loses_nothing(start_kafka, receiver):
    hookline = start_kafka({"debounce": [{"quiet": "1s", "max_wait": "2s"}]})
    client, done = hookline.client(), threading.Event()
    quick, slow = [receiver.endpoint() for _ in range(6)], [receiver.endpoint(Answer(delay=20)) for _ in range(4)]
    debounced = receiver.endpoint()
    for endpoint in quick:
        client.webhook(endpoint, eventTypes=["quick"])
    slow_webhooks = [client.webhook(endpoint, eventTypes=["slow"]) for endpoint in slow]
    client.webhook(debounced, eventTypes=["trip.configUpdated"])
    published = []

    def load():
        for n in itertools.takewhile(lambda _: not done.wait(0.2), itertools.count()):
            hookline.publish(client.event({"n": n}, "quick"), client.event({"id": 1, "n": n}, "trip.configUpdated"))
            published.append(n)

    loading = threading.Thread(target=load)
    loading.start()
    try:
        for name, process in hookline.processes.items():
            if "dispatcher" in name:
                seen = len(slow[0].requests)
                client.publish([seen, seen + 1], "slow")
                for endpoint in slow:
                    endpoint.wait(seen + 2)
            process.stop()
            process.start().await_ready()
    finally:
        done.set()
        loading.join()

    for webhook in slow_webhooks:
        hookline.api.await_deliveries(webhook, 4, status="SUCCEEDED")
    eventually(
        lambda: (
            all(len(endpoint.requests) >= len(published) for endpoint in quick) and published[-1] in debounced.data()
        )
    )
    assert [sorted(endpoint.data()) for endpoint in quick] == [published] * 6
    assert [sorted(endpoint.data()) for endpoint in slow] == [[0, 1, 2, 3]] * 4
    assert debounced.data() == sorted(set(debounced.data()))


def owners_with_only_timers_pending(hookline, receiver):
    """A retry and a burst, both due in a few seconds. Returns their endpoints."""
    client, failing, debounced = hookline.client(), receiver.endpoint([500, 200]), receiver.endpoint()
    webhook = client.webhook(failing, eventTypes=["payment.failed"], retry={"delays": ["10s"]})
    client.webhook(debounced, eventTypes=["trip.configUpdated"])
    hookline.publish(client.event({"id": 1}, "trip.configUpdated"), client.event({}, "payment.failed"))
    hookline.api.await_deliveries(webhook, 1, status="RETRYING")
    eventually(lambda: any(b"trip.configUpdated" in (value or b"") for value in hookline.committed("debouncer-state")))
    return failing, debounced


def assert_each_happened_once(hookline, failing, debounced):
    stays(lambda: (len(failing.requests), len(debounced.requests)) == (2, 1), 4)
    assert len(hookline.committed("settled")) == 1
    assert sum(report.count(failing.path.encode()) for report in hookline.committed("attempts")) == 2


def test_a_frozen_owner_that_thaws_commits_nothing_and_starts_no_request(start_kafka, receiver):
    hookline = start_kafka({"debounce": [{"quiet": "10s"}]}, layout=ONE_DISPATCHER)
    failing, debounced = owners_with_only_timers_pending(hookline, receiver)
    frozen = [hookline.processes["dispatcher"], hookline.processes["debouncer"]]
    for process in frozen:
        process.signal(signal.SIGSTOP)
    hookline.add("successor", "debouncer,dispatcher")
    failing.wait(2)
    debounced.wait(1)
    eventually(
        lambda: len(hookline.api.pages("/v1/webhook/deliveries:list", "deliveries", {"filter": {"success": True}})) == 2
    )

    for process in frozen:
        process.signal(signal.SIGCONT)
    assert_each_happened_once(hookline, failing, debounced)
    hookline.start()


def expel(hookline, role):
    """Ends the membership of a group's only member behind its back, as a broker that stops hearing it would."""

    def string(text):
        return struct.pack(">h", len(text)) + text.encode()

    group = f"{hookline.prefix}.{role}"
    [member] = hookline.admin.describe_consumer_groups([group])[group].result(30).members
    leave_group = struct.pack(">hhi", 13, 1, 1) + string("tests") + string(group) + string(member.member_id)
    host, port = hookline.kafka_client["bootstrap.servers"].split(":")
    with socket.create_connection((host, int(port)), 30) as broker:
        broker.sendall(struct.pack(">i", len(leave_group)) + leave_group)
        assert broker.makefile("rb").read(14)[-2:] == b"\0\0"


def test_an_owner_that_has_not_heard_of_its_expulsion_is_fenced_by_its_commits(start_kafka, receiver):
    hookline = start_kafka({"debounce": [{"quiet": "10s"}]}, layout={"front": "api,router,ledger"})
    hookline.configure({"kafka": {"client": {"heartbeat.interval.ms": "100000", "session.timeout.ms": "200000"}}})
    hookline.add("deaf", "debouncer,dispatcher").await_ready()
    failing, debounced = owners_with_only_timers_pending(hookline, receiver)
    for role in "dispatcher", "debouncer":
        expel(hookline, role)
    hookline.configure({"kafka": {"client": None}})
    hookline.add("successor", "debouncer,dispatcher")
    failing.wait(2)
    debounced.wait(1)
    assert_each_happened_once(hookline, failing, debounced)
    assert "a commit was refused" in hookline.processes["deaf"].log()


def test_a_flooded_endpoint_that_hangs_holds_up_no_neighbour(start_kafka, receiver):
    hookline = start_kafka({"kafka": {"partitions": 1}}, layout=ONE_DISPATCHER)
    client, hanging, healthy = hookline.client(), receiver.endpoint(HANG), receiver.endpoint()
    flooded = client.webhook(hanging, eventTypes=["flood"], timeout="300s")
    client.webhook(healthy, eventTypes=["trip.created"])
    for second in range(10):
        hookline.publish(*[client.event(type="flood")] * 5000)
        client.publish([second])
        healthy.wait(second + 1)

    eventually(lambda: hookline.api.get(f"/v1/webhooks/{flooded['id']}/usage")["waiting"] == 50_000, 120)
    assert len(hanging.requests) == 2


def test_a_third_replica_that_joins_during_a_backlog_repeats_nothing(start_kafka, receiver):
    hookline, endpoint = start_kafka(), receiver.endpoint(Answer(delay=2))
    client = hookline.client()
    webhooks = [client.webhook(f"{endpoint.url}/{number}", timeout="4s") for number in range(8)]
    client.publish(range(40))
    endpoint.wait(16)
    hookline.add("dispatcher-3", "dispatcher").await_ready()
    assert len(endpoint.requests) < 320
    deliveries = [one for webhook in webhooks for one in hookline.api.await_deliveries(webhook, 40, status="SUCCEEDED")]
    # On a machine that stalls, an answer can miss the timeout. Only that excuses another request.
    timeouts = sum(attempt["error"].startswith("timeout") for one in deliveries for attempt in one["attempts"])
    stays(lambda: 320 <= len(endpoint.requests) <= 320 + timeouts, 1)
