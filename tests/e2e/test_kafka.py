"""Producers' own topics, and the checks of Hookline's."""

import base64
import json
import time

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from harness import Answer, eventually, run, stays
from harness.deployment import TOGETHER


def protobuf(*fields):
    """Fields that are short strings, as (number, bytes)."""
    return b"".join(bytes([number << 3 | 2, len(value)]) + value for number, value in fields)


def test_a_malformed_record_becomes_a_dead_letter_and_the_next_is_delivered(start_kafka, receiver):
    hookline, endpoint = start_kafka(), receiver.endpoint()
    client = hookline.client()
    client.webhook(endpoint)
    hookline.produce(b"plain text", None, b'{"type":"a","data":1}', json.dumps(client.event({"n": 1})).encode())
    hookline.produce(
        protobuf((2, b"a"), (3, b"acme"), (8, b'{"n": 2.0}')), headers={"content-type": "application/x-protobuf"}
    )

    endpoint.wait(2)
    assert sorted(endpoint.data()) == [1, 2] and any(b'{"n": 2.0}' in request.body for request in endpoint.requests)
    missing, text = eventually(
        lambda: len(found := hookline.api.pages("/v1/deadLetters:list", "deadLetters")) == 2 and found
    )
    assert (text["topic"], int(text["offset"]), base64.b64decode(text["value"])) == (hookline.topic, 0, b"plain text")
    assert text["reason"].startswith("the event is not JSON")
    assert (int(missing["offset"]), missing["reason"]) == (2, "`accountId` is required")


def test_a_new_topic_that_matches_a_pattern_is_read_from_its_start(deploy, receiver):
    hookline, endpoint = deploy("kafka", layout=TOGETHER), receiver.endpoint()
    hookline.configure({"kafka": {"topics": [rf"^{hookline.name}\.billing\..*$"]}})
    client = hookline.start().client()
    client.webhook(endpoint)
    hookline.create_topic(f"{hookline.name}.billing.invoices")
    hookline.produce(json.dumps(client.event({"n": 1})).encode(), topic=f"{hookline.name}.billing.invoices")
    client.publish([2])
    endpoint.wait(1)
    stays(lambda: endpoint.data() == [1], 1)


def test_a_named_topic_that_is_missing_shows_in_readiness_until_it_exists(deploy):
    hookline = deploy("kafka", layout=TOGETHER)
    hookline.configure({"kafka": {"topics": [f"{hookline.name}.later"]}})
    process = hookline.processes["all"].start()
    eventually(lambda: f"the topic {hookline.name}.later does not exist" in process.probe("/readyz")[1])
    assert process.probe("/healthz")[0] == 200
    hookline.create_topic(f"{hookline.name}.later")
    process.await_ready()


def test_only_committed_transactions_are_sent_also_after_a_kill(start_kafka, receiver):
    hookline = start_kafka()
    endpoint = receiver.endpoint(
        lambda request: Answer(delay=60 if request.json["data"]["n"] == 0 and not released else 0)
    )
    client, released = hookline.client(), False
    webhook = client.webhook(endpoint)
    producer = Producer(hookline.kafka_client | {"transactional.id": hookline.name})
    producer.init_transactions()
    for numbers, end in [
        (range(5), producer.commit_transaction),
        (range(100, 105), producer.abort_transaction),
        (range(5, 10), producer.commit_transaction),
    ]:
        producer.begin_transaction()
        for number in numbers:
            producer.produce(hookline.topic, json.dumps(client.event({"n": number})), b"key")
        producer.flush()
        end()
    hookline.api.await_deliveries(webhook, 9, status="SUCCEEDED")

    hookline.kill()
    released = True
    hookline.start().api.await_deliveries(webhook, 10, status="SUCCEEDED")
    assert sorted(endpoint.data()) == [0, *range(10)]


def test_a_rewound_router_sends_nothing_twice(start_kafka, receiver):
    hookline, endpoint = start_kafka(), receiver.endpoint()
    client = hookline.client()
    client.webhook(endpoint)
    client.publish(range(5))
    endpoint.wait(5)
    hookline.stop("router")
    group = Consumer(hookline.kafka_client | {"group.id": f"{hookline.prefix}.router"})
    partitions = [TopicPartition(hookline.topic, partition, 0) for partition in (0, 1)]
    assert max(committed.offset for committed in group.committed(partitions)) == 5
    group.commit(offsets=partitions, asynchronous=False)
    group.close()
    hookline.start()
    client.publish([5])
    endpoint.wait(6)
    stays(lambda: sorted(endpoint.data()) == list(range(6)), 1)


def test_slow_endpoints_do_not_hold_up_polling(start_kafka, receiver):
    hookline = start_kafka({"kafka": {"client": {"max.poll.interval.ms": "10000"}}})
    client, endpoint = hookline.client(), receiver.endpoint(Answer(delay=8))
    webhooks = [
        client.webhook(f"{endpoint.url}/{n}", eventTypes=[f"t{n}"], limits={"concurrency": 64}) for n in range(25)
    ]
    started = time.time()
    for n in range(25):
        client.publish(range(20), f"t{n}")
    for webhook in webhooks:
        hookline.api.await_deliveries(webhook, 20, timeout=120, status="SUCCEEDED")
    assert time.time() - started > 20 and len(endpoint.requests) == 500
    assert '"level":"WARN"' not in "".join(process.log() for process in hookline.running("dispatcher"))


def test_a_flood_of_notices_from_the_kafka_client_holds_up_no_rebalance_and_no_record(start_kafka, receiver):
    """An outage queues such notices ahead of both, by the thousand. Debugging makes as many with no outage."""
    hookline = start_kafka({"kafka": {"client": {"debug": "all"}}, "debounce": [{"quiet": "1s"}]})
    client, endpoint = hookline.client(), receiver.endpoint()
    client.webhook(endpoint)
    hookline.processes["dispatcher-1"].stop()
    hookline.publish(client.event({"n": 1}), client.event({"id": 1, "n": 2}, "trip.configUpdated"))
    endpoint.wait(2)
    assert endpoint.data() == [1, 2]


def test_setup_is_safe_to_repeat_and_a_pattern_may_not_match_its_topics(deploy):
    hookline = deploy("kafka")
    assert [run("setup", "--config", hookline.config).returncode for _ in range(2)] == [0, 0]
    topics = hookline.admin.list_topics(timeout=30).topics
    assert [
        len(topics[f"{hookline.prefix}.{name}"].partitions) for name in ("registry", "deliveries", "dispatcher-state")
    ] == [1, 4, 4]
    assert run("check", "--config", hookline.config).returncode == 0

    hookline.configure({"kafka": {"topics": [f"^{hookline.name}.*"]}})
    assert "would read Hookline's own topic" in run("serve", "--config", hookline.config).stderr


@pytest.mark.parametrize(
    "topic, key, value, fix",
    [("registry", "retention.ms", "604800000", "-1"), ("dispatcher-state", "cleanup.policy", "delete", "compact")],
)
def test_a_topic_setting_that_could_lose_records_stops_the_start(deploy, topic, key, value, fix):
    hookline = deploy("kafka")
    assert run("setup", "--config", hookline.config).returncode == 0
    change = ConfigResource(
        "topic",
        f"{hookline.prefix}.{topic}",
        incremental_configs=[ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)],
    )
    hookline.admin.incremental_alter_configs([change])[change].result(30)
    eventually(lambda: f"--add-config {key}={fix}" in run("check", "--config", hookline.config).stdout)
    refused = run("serve", "--config", hookline.config)
    assert refused.returncode == 1 and f"--add-config {key}={fix}" in refused.stderr


def test_more_partitions_are_refused_even_if_every_topic_and_the_settings_agree(deploy):
    hookline = deploy("kafka")
    assert run("setup", "--config", hookline.config).returncode == 0
    hookline.configure({"kafka": {"partitions": 6}})
    assert "has 4 partitions and must have 6" in run("serve", "--config", hookline.config).stderr

    names = ["events", "debounce", "settled", "deliveries", "attempts", "debouncer-state", "dispatcher-state"]
    for grown in hookline.admin.create_partitions(
        [NewPartitions(f"{hookline.prefix}.{name}", 6) for name in names]
    ).values():
        grown.result(30)
    eventually(lambda: "was set up with 4" in run("serve", "--config", hookline.config).stderr)
