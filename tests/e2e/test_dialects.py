"""What each dialect puts on the wire, judged by verifiers that know only its description."""

import base64
import contextlib
import hashlib
import hmac
import json
import re
import subprocess
import time
import uuid
from pathlib import Path

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from harness import BINARY, Api, ApiError, run
from harness.deployment import TOGETHER, clean_environment

DIALECTS = Path(__file__).parent / "dialects"
LAYOUT = TOGETHER
SETTINGS = {
    "dialects_dir": str(DIALECTS),
    "debounce": [{"types": ["*.configUpdated"], "quiet": "2s", "max_wait": "60s"}],
}
AWKWARD_ID = 'a"b\\c 😀'
AWKWARD = '{"z": 1.10, "id":9007199254740993,"2":-0.0,"1":1e21,"text":"é \\u00e9 😀 \u2028 <&> \\u0000 \\ud800"}'
SECRET = "whsec_" + base64.b64encode(b"a key of the tests' own choosing").decode()


def mac(secret, message, algorithm="sha256"):
    return hmac.digest(secret.encode(), message, algorithm)


def b64(digest):
    return base64.b64encode(digest).decode()


def standard(request, secret):
    with contextlib.suppress(WebhookVerificationError):
        return bool(Webhook(secret).verify(request.body, request.headers))
    return False


def mogu(request, secret):
    return f"sha256={mac(secret, request.body).hex()}" in request.headers["x-mogu-signature-256"].split(",")


def moego(request, secret):
    prefix = "".join(request.headers[f"x-moe-{name}"] for name in ["client-id", "nonce", "timestamp"])
    expected = [b64(mac(secret, prefix.encode() + request.body, algorithm)) for algorithm in ["sha256", "sha1"]]
    return [request.headers["x-moe-signature-256"], request.headers["x-moe-signature"]] == expected


def bookingmood(request, secret):
    script = "process.stdout.write(JSON.stringify(JSON.parse(require('fs').readFileSync(0, 'utf8'))))"
    again = subprocess.run(["node", "-e", script], input=request.body, capture_output=True, check=True).stdout
    return (
        again == request.body
        and request.headers["x-signature"] == hashlib.md5(f"{secret}.".encode() + again).hexdigest()
    )


def mobile_calendar(request, secret):
    expected = f"sha256={mac(secret, request.body).hex()}"
    return request.headers["x-mc-signature"] == request.headers["x-webhook-signature"] == expected


def stripe(request, secret):
    (name, seconds), *signatures = (item.split("=") for item in request.headers["stripe-signature"].split(","))
    return name == "t" and ["v1", mac(secret, f"{seconds}.".encode() + request.body).hex()] in signatures


def github(request, secret):
    sent = [request.headers["x-hub-signature-256"], request.headers["x-hub-signature"]]
    return sent == [f"{name}={mac(secret, request.body, name).hex()}" for name in ["sha256", "sha1"]]


def slack(request, secret):
    message = f"v0:{request.headers['x-slack-request-timestamp']}:".encode() + request.body
    return request.headers["x-slack-signature"] == f"v0={mac(secret, message).hex()}"


BUILT_IN = {
    "standard": standard,
    "mogu": mogu,
    "moego": moego,
    "bookingmood": bookingmood,
    "mobile-calendar": mobile_calendar,
}
VERIFIERS = BUILT_IN | {"stripe": stripe, "github": github, "slack": slack}


def event(client, data, type="trip.created", **fields):
    """As bytes, so that `data` keeps its spelling."""
    attributes = {"type": type, "accountId": client.id, "time": "2026-04-06T14:00:00.25+02:00"} | fields
    return f'{json.dumps(attributes)[:-1]},"data":{data}}}'.encode()


def test_every_dialect_verifies_on_first_attempts_retries_debounced_sends_and_tests(shared, receiver):
    client = shared.client(None)
    endpoints = {name: receiver.endpoint([500, 200]) for name in VERIFIERS}
    webhooks = {name: client.webhook(endpoints[name], dialect=name, retry={"delays": ["1s"]}) for name in VERIFIERS}
    saves = [event(client, AWKWARD, "trip.configUpdated", id=f"save {n}", subject="42") for n in range(3)]
    shared.publish(event(client, AWKWARD, id=AWKWARD_ID), *saves)

    for name, verifies in VERIFIERS.items():
        webhook = webhooks[name]
        sent = shared.api.await_deliveries(webhook, 2, success=True)
        assert sorted(one["collapsedCount"] for one in sent) == [0, 3]
        assert shared.api.post(f"/v1/webhooks/{webhook['id']}/test", {})["success"]
        assert [verifies(request, webhook["secretToken"]) for request in endpoints[name].requests] == [True] * 4, name
        assert not verifies(endpoints[name].requests[0], SECRET)
        if name not in ["bookingmood", "mobile-calendar"]:
            assert all(AWKWARD.encode() in request.body for request in endpoints[name].requests[:3])


def test_a_retry_keeps_its_ids_and_gets_a_new_time_and_nonce(shared, receiver):
    client = shared.client(None)
    endpoints = {name: receiver.endpoint([500, 200]) for name in BUILT_IN}
    webhooks = {name: client.webhook(endpoints[name], dialect=name, retry={"delays": ["1s"]}) for name in BUILT_IN}
    shared.publish(event(client, '{"id":7}', id=AWKWARD_ID, previous={"id": 6}))

    first, retry = endpoints["mogu"].wait(2)
    assert first.body == retry.body and list(first.json) == ["eventId", "type", "createdAt", "accountId", "data"]
    assert first.headers["x-mogu-delivery"] == first.json["eventId"]
    assert uuid.UUID(first.json["eventId"].removeprefix("evt_")).version == 4

    first, retry = endpoints["moego"].wait(2)
    assert first.body == retry.body and (first.json["id"], first.json["companyId"]) == (AWKWARD_ID, client.id)
    assert first.json["timestamp"] == "2026-04-06T12:00:00.250Z"
    assert (first.headers["user-agent"], first.headers["x-moe-webhook-id"]) == (
        "Moego/Webhook-1.0",
        webhooks["moego"]["id"],
    )
    changed = {
        name for name in first.headers if name.startswith("x-moe") and first.headers[name] != retry.headers[name]
    }
    assert changed == {"x-moe-nonce", "x-moe-timestamp", "x-moe-signature", "x-moe-signature-256"}

    first, retry = endpoints["bookingmood"].wait(2)
    assert first.json["id"] == retry.json["id"] and first.json["payload"] == {"new": {"id": 7}, "old": {"id": 6}}
    assert time.time() - 300 < first.json["date"] < retry.json["date"]

    first, retry = endpoints["mobile-calendar"].wait(2)
    assert first.body == retry.body and first.json["timestamp"] == "2026-04-06T14:00:00+02:00"
    assert dict(first.header_lines)["X-Mc-Delivery-Id"] == first.json["webhookId"]


def test_a_webhooks_dialect_defaults_to_its_clients_and_then_to_the_setting(start_embedded, receiver):
    hookline = start_embedded({"default_dialect": "mogu"})
    plain, particular = hookline.client("plain"), hookline.client("particular", dialect="moego")
    cases = [(plain, {}, mogu), (particular, {}, moego), (particular, {"dialect": "standard"}, standard)]
    endpoints = [receiver.endpoint() for _ in cases]
    for (client, fields, _), endpoint in zip(cases, endpoints, strict=True):
        client.webhook(endpoint, secretToken=SECRET, **fields)
    hookline.publish(plain.event(), particular.event())
    assert all(verifies(endpoint.wait(1)[0], SECRET) for (*_, verifies), endpoint in zip(cases, endpoints, strict=True))


@pytest.mark.parametrize(
    ("dialect", "in_overlap"), [("standard", [True, True]), ("mogu", [True, True]), ("moego", [True, False])]
)
def test_the_old_secret_verifies_through_the_overlap_and_no_longer(shared, receiver, dialect, in_overlap):
    client, endpoint = shared.client(None), receiver.endpoint()
    webhook = client.webhook(endpoint, dialect=dialect)

    def verifies_after_rotating(current, overlap, wait=0):
        new = shared.api.post(f"/v1/webhooks/{webhook['id']}/rotateSecret", overlap)["secretToken"]
        time.sleep(wait)
        count = len(endpoint.requests) + 1
        client.publish([count])
        return new, [VERIFIERS[dialect](endpoint.wait(count)[-1], secret) for secret in [current, new]]

    # MoeGo has no overlap unless one is asked for.
    second, verdicts = verifies_after_rotating(
        webhook["secretToken"], {"overlap": "3600s"} if dialect == "moego" else {}
    )
    assert verdicts == in_overlap
    assert verifies_after_rotating(second, {"overlap": "1s"}, wait=1.1)[1] == [False, True]


def test_a_secret_that_the_dialect_cannot_decode_is_refused(shared, receiver):
    with pytest.raises(ApiError) as refused:
        shared.client(None).webhook(receiver.endpoint(), secretToken="whsec_not base64!")
    assert refused.value.status == "INVALID_ARGUMENT" and "not base64!" not in refused.value.message


def test_a_guests_details_never_leave_through_mobile_calendar(start, receiver):
    link = "https://api.example.com/v1/reservations/{{ data.reservationId[0] }}"
    hookline = start({"event_types": {"reservation.created": {"thin": ["reservationId", "arrival"], "link": link}}})
    client, endpoint = hookline.client(dialect="mobile-calendar"), receiver.endpoint()
    client.webhook(endpoint)
    guest = {"name": "Ola Private", "paid": "Private", "guest": {"id": "Private", "email": "Private@example.com"}}
    data = {"id": 1, "reservationId": [7, 8], "roomId": [3], "arrival": "2026-05-01"} | guest
    hookline.publish(
        *(client.event(data, type, previous=data) for type in ["reservation.created", "reservation.unheard_of"])
    )

    requests = endpoint.wait(2)
    assert {request.json["eventType"]: request.json["data"] for request in requests} == {
        "reservation.created": {
            "reservationId": [7, 8],
            "arrival": "2026-05-01",
            "links": {"self": "https://api.example.com/v1/reservations/7"},
        },
        "reservation.unheard_of": {"id": 1, "reservationId": [7, 8], "roomId": [3]},
    }
    assert not any("Private" in f"{request.header_lines} {request.body}" for request in requests)


def test_a_mistake_in_a_dialect_stops_start_up_with_its_file_and_line(deploy, tmp_path):
    (tmp_path / "acme.toml").write_text("body = '{}'\n\n[headers]\nX-Type = '{{ event.typ }}'\n", encoding="utf-16")
    done = run("serve", "--config", deploy("embedded", {"dialects_dir": str(tmp_path)}).config)
    assert done.returncode != 0
    assert "acme.toml, line 4: unknown variable `event.typ`; did you mean `event.type`?" in done.stderr


@contextlib.contextmanager
def listening(*arguments):
    """`hookline listen`, and its address."""
    command = [BINARY, "listen", "--port", "0", "--dialects-dir", DIALECTS, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=clean_environment(), **pipes) as process:
        try:
            yield process, re.search(r"http://(\S+)", process.stderr.readline())[1]
        finally:
            process.kill()


def test_listen_verifies_any_dialect(start_embedded):
    hookline = start_embedded(SETTINGS)
    for dialect in VERIFIERS:
        with listening("--dialect", dialect, "--secret", SECRET, "--count", "1", "--json") as (process, address):
            client = hookline.client(None)
            client.webhook(f"http://{address}/{dialect}", dialect=dialect, secretToken=SECRET)
            hookline.publish(event(client, AWKWARD, id=AWKWARD_ID))
            report = json.loads(process.communicate(timeout=60)[0])
            assert (process.returncode, report["verified"], report["path"]) == (0, True, f"/{dialect}")


def test_listen_says_why_a_request_fails():
    def signed(key, age=0):
        seconds = str(int(time.time()) - age)
        signature = b64(hmac.digest(key, f"1.{seconds}.{{}}".encode(), "sha256"))
        return {"Webhook-Id": "1", "Webhook-Timestamp": seconds, "Webhook-Signature": f"v1,{signature}"}

    key = base64.b64decode(SECRET.removeprefix("whsec_"))
    cases = [
        ({}, "Webhook-Signature is missing"),
        (signed(b"another key"), "the secret is wrong"),
        (signed(SECRET.encode()), "used the secret as text"),
        (signed(key, age=600), "in the past"),
    ]
    with listening("--secret", SECRET, "--count", "6") as (process, address):
        sender = Api(address, None)
        assert sender.raw("POST", "/", b"{}", signed(key)) == (200, b"verified")
        for headers, reason in cases:
            status, answer = sender.raw("POST", "/", b"{}", headers)
            assert status == 401 and reason in answer.decode()
        sender.raw("POST", "/", b"\x1b[2J", {"Authorization": "Bearer hunter2"})
        printed, closing = process.communicate(timeout=60)
    assert process.returncode != 0 and "5 of 6 requests did not verify" in closing
    assert all(reason in printed for _, reason in cases)
    assert not any(hidden in printed for hidden in ["\x1b", "hunter2", SECRET])


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--dialect", "mogo"], "did you mean `mo"),
        (["--dialect", "mogu"], "give the webhook's --secret"),
        (["--secret", "whsec_!"], "base64"),
    ],
)
def test_listen_refuses_to_start_without_what_it_needs(arguments, advice):
    done = run("listen", "--port", "0", *arguments)
    assert done.returncode != 0 and advice in done.stderr
