"""Transactions that Kafka leaves open: what they stop, the way out, and that the local broker leaves none."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import Consumer, ConsumerGroupTopicPartitions, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from harness import Broker, eventually, stays

LAYOUT = {"front": "api,router,ledger", "stateful": "debouncer,dispatcher"}


def test_one_is_named_and_stops_only_its_own_partition_until_it_ends(start_kafka, receiver):
    hookline, endpoint = start_kafka(layout=LAYOUT), receiver.endpoint()
    client, owner = hookline.client(), hookline.processes["stateful"]
    webhooks = [client.webhook(f"{endpoint.url}/{number}") for number in range(16)]
    client.publish([0])
    for webhook in webhooks:  # A request that outlived the stop would add a record to `deliveries`.
        hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")
    owner.stop()
    elsewhere = len(hookline.committed("deliveries", partitions=[0, 1, 3]))
    assert 0 < elsewhere <= len(hookline.committed("deliveries")) == 16
    changelog = f"{hookline.prefix}.dispatcher-state"
    hanging = Producer(hookline.kafka_client | {"transactional.id": hookline.name, "transaction.timeout.ms": 300_000})
    hanging.init_transactions()
    hanging.begin_transaction()
    hanging.produce(changelog, b"value", b"key", partition=2)
    hanging.flush()
    owner.start()

    client.publish([1])
    eventually(lambda: f"partition 2 of {changelog} within 30 s" in owner.log(), 120)
    client.publish([2])
    endpoint.wait(16 + 2 * elsewhere)
    stays(lambda: len(endpoint.requests) == 16 + 2 * elsewhere, 1)
    assert owner.probe("/readyz")[0] == 503

    hanging.abort_transaction()
    owner.await_ready()
    endpoint.wait(48)
    assert sorted(endpoint.data()) == sorted([0, 1, 2] * 16)


def move_group(hookline, role, topic, offset_of):
    topic = f"{hookline.prefix}.{topic}"
    offsets = [TopicPartition(topic, partition, offset_of(topic, partition)) for partition in range(4)]
    [moved] = hookline.admin.alter_consumer_group_offsets(
        [ConsumerGroupTopicPartitions(f"{hookline.prefix}.{role}", offsets)]
    ).values()
    assert [one.error for one in moved.result(30).topic_partitions] == [None] * 4


def end_offset(client, topic, partition=0, isolation="read_uncommitted"):
    with contextlib.closing(Consumer(client | {"group.id": "tests", "isolation.level": isolation})) as consumer:
        return consumer.get_watermark_offsets(TopicPartition(topic, partition), 30)[1]


def test_groups_that_are_moved_back_redo_what_an_abort_discarded_and_repeat_nothing(start_kafka, receiver):
    hookline, endpoint = start_kafka({"debounce": [{"quiet": "1s"}]}, layout=LAYOUT), receiver.endpoint()
    client, owner = hookline.client(), hookline.processes["stateful"]
    inputs = {"debouncer": "debounce", "dispatcher": "deliveries"}
    webhook = client.webhook(endpoint)

    def publish(n):
        hookline.publish(client.event({"n": n}), client.event({"id": n, "n": n + 1}, "trip.configUpdated"))

    publish(0)
    hookline.api.await_deliveries(webhook, 2, status="SUCCEEDED")
    owner.stop()
    publish(2)
    eventually(lambda: [len(hookline.committed(topic)) for topic in inputs.values()] == [2, 3])
    # What an abort can leave: the offsets of a commit, without its records.
    for role, topic in inputs.items():
        move_group(hookline, role, topic, lambda *place: end_offset(hookline.kafka_client, *place))
    owner.start().await_ready()
    stays(lambda: len(endpoint.requests) == 2, 3)

    owner.stop()
    for role, topic in inputs.items():
        move_group(hookline, role, topic, lambda *_: 0)
    owner.start()
    endpoint.wait(4)
    stays(lambda: sorted(endpoint.data()) == [0, 1, 2, 3], 3)


@contextlib.contextmanager
def busy_with_transactions(client, topic, writers=12):
    done = threading.Event()

    def write(number):
        while not done.is_set():
            producer = Producer(client | {"transactional.id": f"{topic}-{number}", "transaction.timeout.ms": 5000})
            with contextlib.suppress(KafkaException):
                producer.init_transactions(5)
                while not done.is_set():
                    producer.begin_transaction()
                    producer.produce(topic, b"value")
                    producer.commit_transaction(5)

    with ThreadPoolExecutor(writers) as pool:
        pool.map(write, range(writers))
        try:
            yield
        finally:
            done.set()


def test_the_local_broker_ends_every_transaction_that_it_finds_when_it_restarts(tmp_path):
    slow_to_store = {"controller.quorum.append.linger.ms": 1000}  # As on a busy machine.
    with Broker(tmp_path, slow_to_store) as broker:
        client = {"bootstrap.servers": broker.address}
        admin = AdminClient(client)
        admin.create_topics([NewTopic("busy", 1)])["busy"].result(60)

        def end(isolation):
            with contextlib.suppress(KafkaException):  # It may have no leader yet.
                return end_offset(client, "busy", isolation=isolation)
            return 0

        with busy_with_transactions(client, "busy"):
            eventually(lambda: end("read_committed") > 300)
            broker.kill()
        broker.start()

        # Only races decide whether a late fence drops a marker, and whether that leaves its transaction hanging.
        log = (tmp_path / "log").read_text()
        assert [sign for sign in ("Fencing broker", "Couldn't find leader endpoint") if sign in log] == []
        eventually(lambda: end("read_committed") == end("read_uncommitted") > 300)
