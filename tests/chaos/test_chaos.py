"""The long fault runs of `make chaos`, on the release binary. They print what they measure."""

import contextlib
import itertools
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka.admin import AdminClient

from harness import HANG, Broker, Receiver, eventually, free_ports, storm

pytestmark = pytest.mark.timeout(1800)


@pytest.fixture
def cluster(tmp_path):
    """Three brokers. Each leads a third of the partitions, so killing any one kills leaders."""
    first = free_ports(6)
    voters = ",".join(f"{node}@127.0.0.1:{first + 2 * node + 1}" for node in range(3))
    replicated = {
        "controller.quorum.voters": voters,
        "controlled.shutdown.enable": "true",
        "offsets.topic.replication.factor": 3,
        "transaction.state.log.replication.factor": 3,
        "transaction.state.log.min.isr": 2,
        "default.replication.factor": 3,
        "min.insync.replicas": 2,
        "leader.imbalance.check.interval.seconds": 5,
    }
    brokers = [Broker(tmp_path / str(node), replicated | {"node.id": node}, first + 2 * node) for node in range(3)]
    with ThreadPoolExecutor() as pool:
        try:
            yield list(pool.map(Broker.start, brokers))
        finally:
            list(pool.map(Broker.stop, brokers))


def test_100000_events_through_a_storm_of_faults(cluster, start_kafka, receiver):
    client = {"bootstrap.servers": ",".join(broker.address for broker in cluster)}
    hookline = start_kafka(storm.SETTINGS | {"kafka": {"partitions": 12}}, kafka_client=client)
    faults = []
    for broker, role in zip(cluster, ["router", "debouncer", "ledger"], strict=True):
        faults += [("scale", 1), ("scale", 4), ("kill", "dispatcher"), ("scale", 2), ("kill", role)]
        faults += [("restart_broker", broker, "kill", 10), ("freeze", "dispatcher"), ("terminate", "dispatcher")]
    storm.Storm(hookline, receiver, webhooks=40, events=100_000).run(faults, pause=5)


def test_a_broker_that_is_down_for_a_minute_shows_in_readiness_and_is_recovered_from_unaided(
    start_kafka, receiver, tmp_path
):
    with Broker(tmp_path) as broker:
        hookline, endpoint = start_kafka(kafka_client={"bootstrap.servers": broker.address}), receiver.endpoint()
        client = hookline.client()
        client.webhook(endpoint)
        client.publish(range(200))
        endpoint.wait(20)
        broker.kill()
        time.sleep(60)
        assert len(set(endpoint.data())) < 200
        for process in hookline.processes.values():
            assert process.probe("/healthz")[0] == 200 and "could not reach Kafka" in process.probe("/readyz")[1]
        broker.start()
        client.publish([200])
        eventually(lambda: set(endpoint.data()) == set(range(201)), 120)
        assert len(hookline.running()) == len(hookline.processes)


def test_every_replica_rejoins_after_each_restart_of_the_broker(start_kafka, receiver, tmp_path):
    """A commit that is under way as the broker returns may never end. It takes many replicas and rounds to meet one."""
    replicas = 10
    layout = {"front": "api,router,ledger"} | {f"replica-{n}": "debouncer,dispatcher" for n in range(replicas)}
    settings = {"kafka": {"partitions": replicas}, "debounce": [{"quiet": "1s"}]}
    with Broker(tmp_path) as broker:
        hookline = start_kafka(settings, layout=layout, kafka_client={"bootstrap.servers": broker.address})
        client, endpoint = hookline.client(), receiver.endpoint()
        client.webhook(endpoint)
        groups = [f"{hookline.prefix}.{role}" for role in ("debouncer", "dispatcher")]

        def members():
            admin = AdminClient(hookline.kafka_client)  # One that lived through the restart may never answer either.
            return [len(group.result(30).members) for group in admin.describe_consumer_groups(groups).values()]

        for n in range(8):
            broker.stop()
            time.sleep(n / 2)
            broker.start()
            time.sleep(storm.PAST_THE_SESSION_TIMEOUT)
            eventually(lambda: members() == [replicas] * 2, what=members)
            hookline.publish(client.event({"id": n, "n": n}, "trip.configUpdated"))
            eventually(lambda n=n: n in endpoint.data())


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_deliveries_resume_after_a_dispatcher_ends(start_kafka, receiver, end):
    hookline, pauses = start_kafka(), []
    client, endpoints = hookline.client(), [receiver.endpoint() for _ in range(12)]
    for endpoint in endpoints:
        client.webhook(endpoint)
    for round_number, name in enumerate(["dispatcher-1", "dispatcher-2", "dispatcher-1"]):
        started, numbers = time.time(), range(40 * round_number, 40 * round_number + 40)
        client.publish(numbers)
        time.sleep(2)
        getattr(hookline.processes[name], end)()
        eventually(lambda numbers=numbers: all(set(numbers) <= set(endpoint.data()) for endpoint in endpoints))
        times = [[request.at for request in endpoint.requests if request.at > started] for endpoint in endpoints]
        pauses.append(max(later - earlier for one in times for earlier, later in itertools.pairwise(one)))
        hookline.start()
    print(f"\nthe longest pause at any endpoint, in three rounds of {end}: {[round(pause, 1) for pause in pauses]} s")


def p99_ms(hookline, client, endpoint, seconds):
    """From publish to receipt, at 100 events a second."""
    seen = len(endpoint.requests)
    for _ in range(seconds * 100):
        hookline.publish(client.event({"at": time.time()}, "healthy"))
        time.sleep(0.008)
    requests = endpoint.wait(seen + seconds * 100)[seen:]
    return 1000 * statistics.quantiles([request.at - request.json["data"]["at"] for request in requests], n=100)[98]


def test_a_million_waiting_deliveries_behind_a_thousand_hanging_endpoints(start_kafka, receiver):
    layout = {"front": "api,router,debouncer", "dispatcher": "dispatcher"}
    hookline = start_kafka({"kafka": {"partitions": 24}, "limits": {"max_webhooks": 1000}}, layout=layout)
    client, flooding, healthy = hookline.client(), hookline.client("flooding"), receiver.endpoint()
    client.webhook(healthy, limits={"perMinute": 10**6, "perDay": 10**6})
    p99_ms(hookline, client, healthy, 5)
    quiet = p99_ms(hookline, client, healthy, 15)

    with contextlib.closing(Receiver()) as dead:
        hanging = dead.endpoint(HANG)
        for number in range(1000):
            flooding.webhook(f"{hanging.url}/{number}")
        hookline.publish(*(flooding.event({"n": n, "padding": "x" * 1000}) for n in range(1000)))
        # These follow the flood through every partition.
        markers = [receiver.endpoint() for _ in range(150)]
        for marker in markers:
            client.webhook(marker, eventTypes=["marker"])

        def drain():
            seen = len(markers[0].requests)
            hookline.publish(client.event({"at": 0}, "marker"))
            for marker in markers:
                marker.wait(seen + 1, timeout=600)

        drain()
        healthy.wait(2001)
        loaded = p99_ms(hookline, client, healthy, 30)
        dispatcher = hookline.processes["dispatcher"]
        peak = dispatcher.memory_mib()
        dispatcher.kill()
        time.sleep(12)
        started = time.time()
        dispatcher.start().await_ready(600)
        restore, restore_peak = time.time() - started, dispatcher.memory_mib()
        drain()

    print(f"\np99 {quiet:.1f} ms quiet, {loaded:.1f} ms loaded; peak {peak:.0f} MiB")
    print(f"restore {restore:.1f} s, with a peak of {restore_peak:.0f} MiB")
    assert len({request.target for request in hanging.requests}) == 1000
    assert max(peak, restore_peak) < 256
