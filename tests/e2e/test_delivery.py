"""An event reaches its endpoint: matched, debounced and signed."""

import json
import time

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from harness import Api, ApiError, eventually, run, stays

SETTINGS = {"debounce": [{"types": ["*.configUpdated"], "quiet": "3s", "max_wait": "60s"}]}
AWKWARD = (
    '{"z":1, "a":{"y":2,"b":3},"big":9007199254740993,"c":1.10,"d":1e308,"e":-0.0,'
    '"note":"a\\u0000b","text":"é \\u00e9 😀 \u2028 <&>"}'
).encode()


def test_the_official_library_verifies_every_attempt_and_data_keeps_its_bytes(shared, receiver):
    client, endpoint = shared.client(None), receiver.endpoint([500, 200])
    webhook = client.webhook(endpoint, retry={"delays": ["1s"]})
    shared.publish(
        b'{"type":"trip.created","accountId":"%s","time":"2026-04-06T14:00:00+02:00","data":%s}'
        % (client.id.encode(), AWKWARD)
    )

    first, retry = endpoint.wait(2)
    for request in first, retry:
        Webhook(webhook["secretToken"]).verify(request.body, request.headers)
        assert request.body == b'{"type":"trip.created","timestamp":"2026-04-06T12:00:00Z","data":%s}' % AWKWARD
    assert first.id == retry.id
    assert int(retry.headers["webhook-timestamp"]) > int(first.headers["webhook-timestamp"])
    with pytest.raises(WebhookVerificationError):
        Webhook(webhook["secretToken"]).verify(first.body + b" ", first.headers)


def test_every_request_has_the_usual_headers_in_title_case(shared, receiver):
    client, endpoint = shared.client(None), receiver.endpoint()
    client.webhook(endpoint)
    client.publish([1])
    [request] = endpoint.wait(1)
    headers = dict(request.header_lines)
    assert (headers["Content-Type"], headers["Content-Length"]) == ("application/json", str(len(request.body)))
    assert headers["User-Agent"].startswith("Hookline/") and "Webhook-Signature" in headers


def test_an_event_published_over_http_right_after_a_create_reaches_that_webhook(shared, receiver):
    client = shared.client(None)
    for number in range(10):
        endpoint = receiver.endpoint()
        client.webhook(endpoint, eventTypes=[f"trip.{number}"])
        status, answer = shared.api.raw("POST", "/v1/events", client.event({"n": number}, f"trip.{number}"))
        assert status == 202 and json.loads(answer)["id"]
        assert endpoint.wait(1)[0].json["data"] == {"n": number}


def test_an_event_goes_only_where_its_type_and_its_grants_allow(shared, receiver):
    owner, stranger = shared.client(None), shared.client(None)
    partner = shared.client(None, organizations=[{"id": f"biz_{owner.id}"}])
    trips, bookings, granted, foreign = (receiver.endpoint() for _ in range(4))
    owner.webhook(trips, eventTypes=["trip.*"])
    owner.webhook(bookings, eventTypes=["booking.created"])
    partner.webhook(granted)
    stranger.webhook(foreign)

    shared.publish(owner.event({"n": 1}), owner.event({"n": 2}, "booking.created", organizations=[f"biz_{owner.id}"]))
    for endpoint in trips, bookings, granted:
        endpoint.wait(1)
    stays(lambda: [one.data() for one in (trips, bookings, granted, foreign)] == [[1], [2], [2], []], 1)


def test_fifty_edits_to_each_of_three_trips_are_three_deliveries_and_hold_nothing_else_back(shared, receiver):
    client, endpoint = shared.client(None), receiver.endpoint()
    client.webhook(endpoint)
    edits = [
        client.event({"trip": {"id": trip, "edit": edit}}, "trip.configUpdated")
        for edit in range(50)
        for trip in range(3)
    ]
    published = time.time()
    shared.publish(*edits, client.event({"n": 1}, "booking.created"))

    booking, *settled = endpoint.wait(4)
    assert booking.json["type"] == "booking.created"
    assert sorted((one.json["data"]["trip"]["id"], one.json["data"]["trip"]["edit"]) for one in settled) == [
        (0, 49),
        (1, 49),
        (2, 49),
    ]
    assert all(request.at - published >= 3 for request in settled)
    stays(lambda: len(endpoint.requests) == 4, 4)


def test_an_event_published_twice_is_sent_once(shared, receiver):
    client, endpoint = shared.client(None), receiver.endpoint()
    client.webhook(endpoint)
    event = client.event({"n": 1}, id="same")
    shared.publish(event, event)
    endpoint.wait(1)
    shared.publish(event, client.event({"n": 2}))
    endpoint.wait(2)
    stays(lambda: endpoint.data() == [1, 2], 1)


def test_a_bad_event_over_http_is_refused_with_its_field(shared):
    with pytest.raises(ApiError) as refusal:
        shared.api.post("/v1/events", {"type": "trip.created", "data": {}})
    assert (refusal.value.status, refusal.value.message) == ("INVALID_ARGUMENT", "`accountId` is required")


def test_no_secret_is_stored_or_logged_in_the_clear(start_embedded, receiver):
    hookline, endpoint = start_embedded(), receiver.endpoint()
    client = hookline.client()
    webhook = client.webhook(endpoint, headers={"X-Token": {"values": ["header-marker"]}})
    client.publish([1])
    assert endpoint.wait(1)[0].headers["x-token"] == "header-marker"
    hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")
    key = client.api().key
    hookline.stop()
    kept = hookline.logs().encode() + b"".join(file.read_bytes() for file in (hookline.directory / "data").iterdir())
    assert webhook["id"].encode() in kept
    assert not [secret for secret in (webhook["secretToken"][6:], "header-marker", key) if secret.encode() in kept]


def test_plain_http_and_private_addresses_are_refused_unless_allowed(start_embedded):
    client = start_embedded({"egress": None}).client()
    for url, reason in [
        ("http://hook.test/in", "allow_http"),
        ("https://127.0.0.1/in", "allow_networks"),
        ("https://[::1]/in", "allow_networks"),
    ]:
        with pytest.raises(ApiError, match=f"INVALID_ARGUMENT.*endpointUrl.*{reason}"):
            client.webhook(url)


def test_an_address_that_is_no_longer_allowed_is_refused_at_send_time(start_embedded, receiver):
    hookline, endpoint = start_embedded(), receiver.endpoint()
    client = hookline.client()
    webhook = client.webhook(endpoint, retry={"delays": []})
    hookline.stop()
    hookline.configure({"egress": {"allow_networks": []}})
    hookline.start()
    client.publish([1])
    [delivery] = hookline.api.await_deliveries(webhook, 1, status="UNDELIVERABLE")
    assert "not a public address" in delivery["error"] and receiver.connections == 0


def test_the_embedded_log_makes_and_keeps_its_own_keys(deploy, receiver):
    hookline, endpoint = (
        deploy("embedded", {"operator_key": None, "encryption_keys": None}).start(),
        receiver.endpoint(),
    )
    key_file = hookline.directory / "data/operator_key"
    api = lambda: Api(hookline.api.address, key_file.read_text().strip())  # noqa: E731
    api().post("/v1/clients", {"id": "acme"})
    secret = api().post("/v1/webhooks", {"clientId": "acme", "endpointUrl": endpoint.url, "eventTypes": ["*"]})[
        "secretToken"
    ]
    hookline.stop()
    hookline.start()
    api().post("/v1/events", {"type": "a", "accountId": "acme", "data": 1})
    [request] = endpoint.wait(1)
    assert Webhook(secret).verify(request.body, request.headers)["data"] == 1
    assert key_file.stat().st_mode & 0o077 == 0


def test_a_second_process_cannot_open_the_embedded_log(start_embedded):
    second = run("serve", "--config", start_embedded().config)
    assert second.returncode == 1 and "another Hookline is using" in second.stderr


def test_the_probes_answer(shared):
    for process in shared.running():
        assert process.probe("/healthz") == (200, "ok\n")
        eventually(lambda process=process: process.probe("/readyz") == (200, "ok\n"))


def test_the_demo_shows_its_three_scenes():
    demo = run("demo", "--once")
    assert demo.returncode == 0, demo.stderr
    assert demo.stdout.count("  signature verified") == 8 and "→ 500" in demo.stdout
