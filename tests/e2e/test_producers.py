"""Every form in which producers write events, whatever else they write, and the filters that choose among them."""

import base64
import contextlib
import json
import random
import subprocess
from datetime import UTC, datetime

import pytest
from cloudevents.core.bindings import http, kafka
from cloudevents.core.v1.event import CloudEvent
from confluent_kafka import Producer

from harness import ApiError, Deployment, eventually, stays
from harness.deployment import TOGETHER
from harness.services import ROOT

pytestmark = pytest.mark.xdist_group("producers")
MIB = 1 << 20


@pytest.fixture(scope="module")
def hookline(tmp_path_factory):
    directory = tmp_path_factory.mktemp("producers")
    with contextlib.closing(Deployment(directory, "kafka", layout=TOGETHER)) as deployment:
        yield deployment.start()


@pytest.fixture
def client(hookline):
    return hookline.client(None)


@pytest.fixture
def endpoint(client, receiver):
    endpoint = receiver.endpoint()
    endpoint.webhook = client.webhook(endpoint, ordered=True, retry={"delays": ["0s"]})
    return endpoint


@pytest.fixture
def dead_letters(hookline):
    """Waits for a number of them since the test began, and returns them oldest first."""

    def listed():
        return hookline.api.pages("/v1/deadLetters:list", "deadLetters", size=20)[::-1]

    before = len(listed())
    return lambda count: eventually(lambda: len(new := listed()[before:]) >= count and new, what=listed)


def encoded(event):
    return json.dumps(event).encode()


def event_ids(hookline, endpoint, count):
    return sorted(one["eventId"] for one in hookline.api.await_deliveries(endpoint.webhook, count, status="SUCCEEDED"))


def kcat(hookline, *options, value):
    program = subprocess.check_output([ROOT / "tests/tool.sh", "kcat"], text=True).strip()
    broker = hookline.kafka_client["bootstrap.servers"]
    command = [program, "-P", "-b", broker, "-t", hookline.topic, "-k", "key", *options]
    subprocess.run(command, input=value, check=True, timeout=60)


def produce_with(hookline, settings, *values):
    failures, producer = [], Producer(hookline.kafka_client | settings)
    for value in values:
        producer.produce(hookline.topic, value, b"key", on_delivery=lambda error, _: failures.append(error))
    assert producer.flush(120) == 0 and not any(failures), failures


def cloud_event(client, source="/trips"):
    attributes = {"id": "é 1", "source": source, "type": "trip.created", "accountid": client.id, "subject": "42"}
    attributes |= {"time": datetime(2026, 4, 6, 12, tzinfo=UTC), "datacontenttype": "application/json"}
    return CloudEvent(attributes, {"n": 1, "guest": "Zoë"})


@pytest.mark.parametrize("mode", ["to_binary_event", "to_structured_event"])
@pytest.mark.parametrize("binding", [kafka, http], ids=["kafka", "http"])
def test_a_cloud_event_from_the_official_sdk_is_delivered(hookline, client, endpoint, binding, mode):
    for source in "/trips", "/trips", "/billing":
        message = getattr(binding, mode)(cloud_event(client, source))
        if binding is kafka:
            hookline.produce(message.value, headers=message.headers)
        else:
            hookline.api.call("POST", "/v1/events", message.body, message.headers)
    assert event_ids(hookline, endpoint, 2) == ["é 1", "é 1"]
    expected = {"type": "trip.created", "timestamp": "2026-04-06T12:00:00Z", "data": {"n": 1, "guest": "Zoë"}}
    assert [request.json for request in endpoint.requests] == [expected] * 2


def test_a_registry_prefix_or_a_files_encoding_makes_no_difference(hookline, client, endpoint):
    prefix, texts = bytes([0, 0, 0, 0, 7]), [json.dumps(client.event({"n": n}), indent=1) for n in range(5)]
    hookline.produce(prefix + texts[0].encode(), texts[1].replace("\n", "\r\n").encode("utf-8-sig"))
    hookline.produce(texts[2].encode("utf-16"), texts[3].encode("utf-16-le"), texts[4].encode("utf-16-be"))

    def protobuf(number):
        fields = {2: b"a", 3: client.id.encode(), 8: b'{"n":%d}' % number}
        return b"".join(bytes([field << 3 | 2, len(value)]) + value for field, value in fields.items())

    # Confluent's serializer adds the message's place in its schema, where a lone 0 stands for the first.
    hookline.produce(prefix + b"\0" + protobuf(5))
    typed = {"content-type": "application/x-protobuf"}
    hookline.produce(prefix + b"\2\4" + protobuf(6), prefix + protobuf(7), headers=typed)
    endpoint.wait(8)
    assert endpoint.data() == list(range(8))


def test_an_outbox_record_is_unwrapped(hookline, client, endpoint):
    text, schema = '{"total":5}', {"type": "string", "optional": True, "name": "io.debezium.data.Json"}
    values = [text, {"schema": schema, "payload": text}, {"schema": schema, "payload": {"total": 5}}, {"total": 5}]
    for number, value in enumerate(values):
        headers = {"id": f"row-{number}", "type": "order.paid", "accountId": client.id}
        # Kafka Connect's JSON converter puts headers in quotes.
        headers = {name: json.dumps(text) if number % 2 else text for name, text in headers.items()}
        hookline.produce(json.dumps(value, separators=",:").encode(), headers=headers)
    assert event_ids(hookline, endpoint, 4) == [f"row-{number}" for number in range(4)]
    assert all(request.body.endswith(b'"data":{"total":5}}') for request in endpoint.requests)


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_every_codec_is_read(hookline, client, endpoint, codec):
    # A producer leaves uncompressed what would not shrink.
    first, *rest = [encoded(client.event({"n": n, "padding": "x" * 5000})) for n in range(4)]
    kcat(hookline, "-X", f"compression.codec={codec}", value=first)
    produce_with(hookline, {"compression.type": codec}, *rest)
    endpoint.wait(4)
    assert endpoint.data() == [0, 1, 2, 3]


def test_nul_travels_in_data_and_is_refused_in_an_identifier(hookline, client, endpoint, dead_letters):
    bad = [client.event(**{field: "a\0b"}) for field in ("id", "type", "subject")]
    hookline.publish(client.event({"note": "a\0b"}), *bad, client.event({"id": "a\0b"}, "trip.configUpdated"))
    client.publish([1])
    assert [letter["reason"] for letter in dead_letters(4)] == [
        f"`{field}` holds the control character U+0000" for field in ("id", "type", "subject", "subject")
    ]
    first, second = endpoint.wait(2)
    assert b'{"note": "a\\u0000b"}' in first.body and second.json["data"] == {"n": 1}
    logged = hookline.api.await_deliveries(endpoint.webhook, 2, status="SUCCEEDED")
    assert base64.b64decode(logged[1]["requestBody"]) == first.body
    with pytest.raises(ApiError, match=r"400.*`id` holds the control character"):
        hookline.api.post("/v1/events", bad[0])


def test_a_tombstone_is_skipped_and_a_bad_record_is_kept_with_its_place(hookline, client, endpoint, dead_letters):
    misspelt = {"ce_specverison": "1.0", "ce_type": "a", "ce_id": "1", "ce_accountid": client.id}
    client.publish([1])
    hookline.produce(None, b"", b"plain text")
    hookline.produce(b"{}", headers=misspelt)
    client.publish([2])
    letters = dead_letters(3)
    places = [(letter["topic"], letter["partition"], int(letter["offset"])) for letter in letters]
    assert places == [(hookline.topic, places[0][1], places[0][2] + step) for step in range(3)]
    assert ["not JSON" in letters[0]["reason"], "not JSON" in letters[1]["reason"]] == [True, True]
    assert letters[2]["reason"].startswith("`ce_specversion` is a required header")
    endpoint.wait(2)
    assert endpoint.data() == [1, 2]
    assert "\nhookline_tombstones_total 1\n" in hookline.processes["all"].probe("/metrics")[1]


def test_a_header_whose_name_is_not_utf8_is_ignored_in_silence(hookline, client, endpoint):
    events = b"\n".join(encoded(client.event({"n": n})) for n in range(3))
    kcat(hookline, "-H", b"\xff\xfe=1", "-H", "no-value", "-H", b"traceparent=\xff", value=events)
    endpoint.wait(3)
    assert endpoint.data() == [0, 1, 2] and "panicked" not in hookline.logs()


def test_no_record_stops_the_router(hookline, client, endpoint, dead_letters):
    noise, good = random.Random(7).randbytes, encoded(client.event())
    values = [b"\0", b"\0" * 5, b"\0" * 6, b"\xff\xfe{", b"null", b"[]", good[:-1], good + good, noise(1000)]
    values += [b"[" * 100_000, good.replace(b"{}", b"[" * 200 + b"]" * 200), good.replace(b"{}", b'"\xe9"')]
    changes = [{"accountId": 1.5}, {"type": 7}, {"time": 1e300}, {"id": "x" * 600}, {"organizations": {}}]
    values += [encoded(client.event() | change) for change in [*changes, {"type": "hookline.webhook.disabled"}]]
    hookline.produce(*values)
    hookline.produce(noise(1000), headers={"content-type": "application/x-protobuf"})
    hookline.produce(b"?", headers=[(f"header-{n}", noise(10)) for n in range(5000)] + [("", None)])
    hookline.produce(b"?", headers={"type": b"\xff", "accountId": b"\0", "a" * 30_000: noise(30_000)})
    hookline.produce(b"?", key=noise(200_000))
    hookline.produce(encoded(client.event({"n": 1})), key=None)
    client.publish([2])
    assert len(dead_letters(len(values) + 4)) == len(values) + 4
    endpoint.wait(2)
    assert sorted(endpoint.data()) == [1, 2] and "panicked" not in hookline.logs()


def test_an_event_just_under_the_limit_is_retried_whole(hookline, client, endpoint):
    endpoint.answer, text = [500, 200], base64.b64encode(random.Random(7).randbytes(MIB))[: MIB - 400].decode()
    hookline.publish(client.event({"n": 1, "text": text}), client.event({"n": 2}))
    first, retry, _ = endpoint.wait(3)
    assert endpoint.data() == [1, 1, 2] and first.body == retry.body and retry.json["data"]["text"] == text


@pytest.mark.parametrize("codec, size", [("gzip", 3 * MIB), ("zstd", 110 * MIB)])
def test_an_event_that_fits_only_when_compressed_is_too_large(hookline, client, endpoint, dead_letters, codec, size):
    large = encoded(client.event("")).replace(b'""', b'"%s"' % (b"x" * size))
    produce_with(hookline, {"compression.type": codec, "message.max.bytes": 2 * size}, large)
    client.publish([1])
    [letter] = dead_letters(1)
    assert "too large" in letter["reason"] and letter["truncated"]
    assert endpoint.wait(1)[0].json["data"] == {"n": 1}
    with pytest.raises(ApiError, match="too large to keep"):
        hookline.api.post(f"/v1/deadLetters/{letter['id']}/republish", {})


def test_a_dead_letter_is_published_again_once_it_is_mended(hookline, client, endpoint, dead_letters):
    hookline.produce(b'{"type":"a","data":{"n":1}}')
    hookline.produce(b'{"n":2}', headers={"ce_specversion": "1.0", "ce_type": "a", "ce_id": "second"})
    first, second = (f"/v1/deadLetters/{letter['id']}/republish" for letter in dead_letters(2))
    with pytest.raises(ApiError, match=r"400.*`accountId` is required"):
        hookline.api.post(first, {})
    with pytest.raises(ApiError, match="403"):
        client.api().post(first, {})
    with pytest.raises(ApiError, match="404"):
        hookline.api.post("/v1/deadLetters/987654321987654/republish", {})

    mended = {"value": base64.b64encode(encoded(client.event({"n": 1}))).decode()}
    assert hookline.api.post(first, mended) == hookline.api.post(first, mended)
    assert hookline.api.post(second, {"headers": {"ce_accountid": client.id}}) == {"id": "second"}
    endpoint.wait(2)
    stays(lambda: endpoint.data() == [1, 2], 0.5)


def test_a_webhook_gets_the_events_for_which_all_its_filters_hold(hookline, client, receiver):
    events = [
        ({"status": "paid", "total": 100, "guest": {"a/b": "vip-1"}}, {"status": "open"}),
        ({"status": "paid", "total": 99.5, "guest": None}, {"status": "paid"}),
        ({"status": "open", "total": "100"}, None),
        ({}, None),
    ]
    cases = [
        ([("/status", "EQ", "paid")], [0, 1]),
        ([("/status", "NE", "paid")], [2, 3]),
        ([("/total", "IN", [99.5, "100"])], [1, 2]),
        ([("/guest/a~1b", "PREFIX", "vip")], [0]),
        ([("/total", "GT", 99.5)], [0]),
        ([("/total", "GE", 99.5), ("/total", "LT", 100)], [1]),
        ([("/total", "LE", 100)], [0, 1]),
        ([("/guest", "EQ", None)], [1]),
        ([("/guest", "EXISTS", True)], [0, 1]),
        ([("/guest", "EXISTS", False)], [2, 3]),
        ([("/status", "CHANGED", None)], [0, 2]),
    ]
    endpoints = [receiver.endpoint() for _ in cases]
    for endpoint, (filters, _) in zip(endpoints, cases, strict=True):
        client.webhook(endpoint, filters=[{"path": path, "op": op, "value": value} for path, op, value in filters])
    hookline.publish(*(client.event(data | {"n": n}, previous=previous) for n, (data, previous) in enumerate(events)))
    for endpoint, (_, expected) in zip(endpoints, cases, strict=True):
        endpoint.wait(len(expected))
    stays(lambda: [sorted(endpoint.data()) for endpoint in endpoints] == [expected for _, expected in cases], 0.5)

    for bad in {"path": "status", "op": "EQ", "value": 1}, {"path": "/a", "op": "IN", "value": 1}, {"path": "/a"}:
        with pytest.raises(ApiError, match=r"400.*filters\[0\]"):
            client.webhook(receiver.endpoint(), filters=[bad])
