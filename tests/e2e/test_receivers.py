"""Endpoints that answer oddly, slowly or at length, and those that want an OAuth2 token."""

import asyncio
import base64
import contextlib
import json
import time
from datetime import datetime
from email.utils import formatdate
from urllib.parse import parse_qs

import pytest
from standardwebhooks import Webhook

from harness import HANG, Answer, Deployment, eventually, stays

pytestmark = pytest.mark.xdist_group("receivers")
NO_RETRY = {"delays": []}


@pytest.fixture(scope="module")
def hookline(tmp_path_factory):
    """Sending is the same on both back ends."""
    with contextlib.closing(Deployment(tmp_path_factory.mktemp("receivers"), "embedded")) as deployment:
        yield deployment.start()


@pytest.fixture
def client(hookline):
    return hookline.client(None)


def tried(client, webhook):
    """The webhook's only delivery, once it has been attempted."""
    api = client.deployment.api
    found = eventually(lambda: [one for one in api.deliveries(webhook) if one["status"] != "PENDING"])
    return api.get(f"/v1/webhook/deliveries/{found[0]['id']}")


def deliver(client, endpoint, **fields):
    webhook = client.webhook(endpoint, **{"retry": NO_RETRY} | fields)
    client.publish([1])
    return tried(client, webhook)


def raw(*parts, pause=0):
    """An answer that writes these bytes, and then closes."""

    async def answer(_request, writer):
        for part in parts:
            writer.write(part)
            await writer.drain()
            await asyncio.sleep(pause)
        writer.close()

    return answer


def test_the_signature_covers_the_bytes_that_arrive(hookline, client, receiver):
    endpoint, data = receiver.endpoint(), '{"text":"é 😀 \u2028 <&> \\u00e9"}'.encode()
    webhook = client.webhook(endpoint)
    hookline.publish(b'{"type":"a","accountId":"%s","data":%s}' % (client.id.encode(), data))
    [request] = endpoint.wait(1)
    assert data in request.body
    Webhook(webhook["secretToken"]).verify(request.body, request.headers)


@pytest.mark.parametrize("dialect", ["standard", "mogu", "moego", "bookingmood", "mobile-calendar"])
def test_a_request_says_who_sent_it_and_how_long_it_is(client, receiver, dialect):
    endpoint = receiver.endpoint()
    assert deliver(client, endpoint, dialect=dialect)["success"]
    [request] = endpoint.requests
    assert request.headers["user-agent"] and request.headers["content-type"].startswith("application/json")
    assert request.json and "transfer-encoding" not in request.headers


@pytest.mark.parametrize(
    "answer",
    [
        201,
        202,
        204,
        299,
        Answer(200),
        Answer(200, {"Content-Type": "application/json"}, b"not JSON"),
        Answer(200, {}, b'{"ok":false,"error":"no"}'),
        Answer(200, {"Content-Encoding": "gzip"}, b"\xff\x00 not gzip"),
        Answer(200, {f"X-{n}": n for n in range(300)}),
        raw(b"HTTP/1.0 200 OK\r\n\r\nends with the connection"),
        raw(b"HTTP/1.1 200\nContent-Length: 0\n\n"),
        raw(b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 204 -\r\n\r\n"),
        raw(b"HTTP/1.1 200 OK\r\nX-Latin: \xe9\r\nX-Folded: a\r\n b\r\nX-Space : c\r\nno colon\r\n\r\n"),
        raw(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nnot a chunk\r\n"),
    ],
)
def test_any_2xx_is_one_successful_delivery(client, receiver, answer):
    endpoint = receiver.endpoint(answer)
    delivery = deliver(client, endpoint)
    assert (delivery["status"], delivery["error"], len(endpoint.requests)) == ("SUCCEEDED", "", 1)


@pytest.mark.parametrize("status", [200, 500])
def test_of_a_huge_body_only_the_start_is_read(hookline, client, receiver, status):
    written = []

    async def answer(_request, writer):
        writer.write(b"HTTP/1.1 %d -\r\nContent-Length: %d\r\n\r\n" % (status, 50 << 20))
        for _ in range(50):
            writer.write(b"x" * (1 << 20))
            await writer.drain()
            written.append(1)

    before = hookline.processes["all"].memory_mib()
    delivery = deliver(client, receiver.endpoint(answer))
    assert (delivery["responseStatus"], delivery["success"]) == (status, status == 200)
    assert delivery["responseTruncated"] and base64.b64decode(delivery["responseBody"]) == b"x" * 4096
    assert len(written) < 25 and hookline.processes["all"].memory_mib() - before < 25


def test_large_headers_are_left_out_of_the_log_and_huge_ones_fail_the_attempt(hookline, receiver):
    large = deliver(hookline.client(None), receiver.endpoint(Answer(200, {"X-Large": "x" * 50_000, "X-Small": "y"})))
    assert large["success"] and set(large["responseHeaders"]) == {"Content-Length", "X-Small"}

    before = hookline.processes["all"].memory_mib()
    huge = deliver(hookline.client(None), receiver.endpoint(raw(b"HTTP/1.1 200 -\r\nX: ", *[b"x" * (1 << 20)] * 50)))
    assert huge["status"] == "UNDELIVERABLE" and "too large" in huge["error"]
    assert hookline.processes["all"].memory_mib() - before < 25


@pytest.mark.parametrize(
    "answer, delivered",
    [
        (raw(b"HTTP/1.1 200 -\r\n\r\n", *[b"x"] * 600, pause=1), True),
        (raw(b"HTTP/1.1 200 -\r\nContent-Length: 100\r\n\r\n0123456789", pause=600), True),
        (raw(b"HTTP/1.1 200 -\r\nContent-Length: 100\r\n\r\n0123456789"), True),
        (raw(b"HTTP/1.1 200 -\r\nX: ", *[b"x"] * 6000, pause=0.1), False),
        (raw(*[b"HTTP/1.1 102 Processing\r\n\r\n"] * 6000, pause=0.1), False),
        (HANG, False),
    ],
    ids=["drips", "stalls", "breaks-off", "drips-headers", "only-1xx", "silent"],
)
def test_an_answer_that_never_ends_frees_its_slot(hookline, client, receiver, answer, delivered):
    endpoint = receiver.endpoint(answer)
    webhook = client.webhook(endpoint, retry=NO_RETRY, timeout="1.5s", limits={"concurrency": 1})
    client.publish([1, 2])
    endpoint.wait(2)
    first = hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED" if delivered else "UNDELIVERABLE")[-1]
    assert first["responseTruncated"] if delivered else first["error"].startswith("timeout")


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_a_failure_that_shows_its_target(client, receiver, status):
    login = receiver.endpoint()
    delivery = deliver(client, receiver.endpoint(Answer(status, {"Location": login.path})))
    assert (delivery["status"], delivery["responseStatus"], login.requests) == ("UNDELIVERABLE", status, [])
    assert f"answered {status}" in delivery["error"] and f"a redirect to {login.url}" in delivery["error"]
    assert delivery["responseHeaders"]["Location"]["values"] == [login.path]


@pytest.mark.parametrize(
    "answer, words",
    [
        (403, "status 403 Forbidden"),
        (Answer(302), "a redirect"),
        (Answer(302, {"Location": "http://["}), "a redirect"),
        (raw(), "closed the connection without answering"),
        (raw(b"SSH-2.0-OpenSSH\r\n\r\n"), "could not be read as HTTP"),
        (raw(b"HTTP/1.1 101 -\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\n", pause=600), "status 101"),
    ],
)
def test_a_failure_names_its_cause(client, receiver, answer, words):
    assert words in deliver(client, receiver.endpoint(answer))["error"]


@pytest.mark.parametrize("status", [429, 503, 500])
def test_the_longer_of_retry_after_and_the_delay_is_waited_for_up_to_an_hour(hookline, client, receiver, status):
    delay, date = 60, int(time.time()) + 900
    waits = {"120": 120, "9" * 30: 3600, "86400": 3600, formatdate(date, usegmt=True): None}
    waits |= dict.fromkeys([formatdate(1e9, usegmt=True), "0", "5", "1.5", "-1", "soon", "", "١٢٠"], delay)
    retry = {"delays": [f"{delay}s"]}
    webhooks = [client.webhook(receiver.endpoint(Answer(status, {"Retry-After": text})), retry=retry) for text in waits]
    client.publish([1])
    for webhook, (value, wait) in zip(webhooks, waits.items(), strict=True):
        delivery = tried(client, webhook)
        start, due = (datetime.fromisoformat(delivery[key]).timestamp() for key in ("deliveredAt", "nextAttemptTime"))
        wait = delay if status == 500 else wait or date - start
        assert wait - 0.01 <= due - start < wait + 30, value


def test_retry_after_holds_the_whole_webhook_and_then_lets_go(client, receiver):
    endpoint = receiver.endpoint([Answer(429, {"Retry-After": "2"}), 200])
    assert deliver(client, endpoint, retry={"delays": ["0s"]})["attempts"][0]["responseStatus"] == 429
    client.publish([2])
    first, *later = endpoint.wait(3)
    assert min(request.at for request in later) - first.at >= 2


@pytest.mark.parametrize("end", ["close", "abort"])
def test_a_reused_connection_that_dies_costs_no_retry(hookline, client, receiver, end):
    """As if the endpoint's idle timer always ran out just as the next request came."""
    answered = {}

    async def answer(request, writer):
        if request.connection in answered:
            return getattr(writer.transport, end)()
        answered[request.connection] = request.id
        writer.write(b"HTTP/1.1 204 -\r\n\r\n")

    endpoint = receiver.endpoint(answer)
    webhook = client.webhook(endpoint, retry=NO_RETRY, ordered=True)
    client.publish(range(6))
    deliveries = hookline.api.await_deliveries(webhook, 6, status="SUCCEEDED")
    assert sorted(answered.values()) == sorted(delivery["id"] for delivery in deliveries)
    assert len(endpoint.requests) > 6 and {request.id for request in endpoint.requests} == {*answered.values()}
    assert endpoint.data() == sorted(endpoint.data())
    usage = f"/v1/webhooks/{webhook['id']}/usage"
    eventually(lambda: int(hookline.api.get(usage)["day"]["used"]) == len(endpoint.requests))


def test_an_endpoint_that_closes_idle_connections_misses_nothing(hookline, client, receiver):
    async def answer(_request, writer):
        writer.write(b"HTTP/1.1 204 -\r\n\r\n")
        asyncio.get_running_loop().call_later(1, writer.close)

    webhook = client.webhook(endpoint := receiver.endpoint(answer), retry=NO_RETRY)
    for number in range(4):
        client.publish([number])
        time.sleep(0.98 + number / 100)
    hookline.api.await_deliveries(webhook, 4, status="SUCCEEDED")
    assert set(endpoint.data()) == {0, 1, 2, 3}


class Tokens:
    """A token URL, and an endpoint that takes only the latest token."""

    def __init__(self, receiver, **extra):
        self.issued, self.valid, self.extra = 0, None, extra
        self.issuer = receiver.endpoint(self.issue)
        self.endpoint = receiver.endpoint(
            lambda request: 200 if request.headers["authorization"] == self.valid else 401
        )
        self.oauth2 = {"tokenUrl": self.issuer.url, "clientId": "id", "clientSecret": "s:&", "scopes": ["a", "b"]}

    def issue(self, _request):
        self.issued += 1
        self.valid = f"Bearer token-{self.issued}"
        return Answer(body=json.dumps({"access_token": f"token-{self.issued}"} | self.extra).encode())


def test_a_token_is_cached_and_replaced_once_it_is_refused(hookline, client, receiver):
    tokens = Tokens(receiver)
    webhook = client.webhook(tokens.endpoint, oauth2=tokens.oauth2, retry=NO_RETRY)
    client.publish(range(5))
    hookline.api.await_deliveries(webhook, 5, status="SUCCEEDED")
    [asked] = tokens.issuer.requests
    assert asked.body == b"grant_type=client_credentials&scope=a+b"
    assert base64.b64decode(asked.headers["authorization"].removeprefix("Basic ")) == b"id:s%3A%26"

    tokens.valid = None
    client.publish([5])
    deliveries = hookline.api.await_deliveries(webhook, 6, status="SUCCEEDED")
    assert (tokens.issued, tokens.endpoint.data()[5:]) == (2, [5, 5])
    assert "token-" not in json.dumps(deliveries) + hookline.logs()


def test_a_new_token_that_is_refused_is_not_fetched_again_and_again(hookline, client, receiver):
    tokens = Tokens(receiver)
    webhook = {"id": deliver(client, tokens.endpoint, oauth2=tokens.oauth2)["webhookId"]}
    tokens.endpoint.answer = 401
    client.publish([2])
    assert "status 401" in hookline.api.await_deliveries(webhook, 1, status="UNDELIVERABLE")[0]["error"]
    stays(lambda: (tokens.issued, tokens.endpoint.data()) == (2, [1, 2, 2]), 0.5)


def test_an_expired_token_is_not_sent(client, receiver):
    tokens = Tokens(receiver, expires_in="0")
    client.webhook(tokens.endpoint, oauth2=tokens.oauth2, ordered=True)
    client.publish([1, 2])
    assert [request.headers["authorization"] for request in tokens.endpoint.wait(2)] == [
        "Bearer token-1",
        "Bearer token-2",
    ]


def test_a_token_url_may_want_the_credentials_in_the_form(client, receiver):
    tokens = Tokens(receiver)
    tokens.issuer.answer = lambda request: tokens.issue(request) if b"client_secret" in request.body else 401
    assert deliver(client, tokens.endpoint, oauth2=tokens.oauth2)["success"]
    assert parse_qs(tokens.issuer.requests[1].body)[b"client_secret"] == [b"s:&"]


@pytest.mark.parametrize(
    "answer, words",
    [
        (401, "check the client id, secret and scopes"),
        (Answer(302, {"Location": "/elsewhere"}), "status 302"),
        (Answer(body=b"<html>"), "no usable access_token"),
        (Answer(body=b'{"access_token":"a\\r\\nX: b"}'), "no usable access_token"),
        (Answer(body=b" " * (1 << 20)), "larger than the limit"),
        (HANG, "timeout: the OAuth2 token URL"),
    ],
)
def test_without_a_token_nothing_is_sent_and_the_error_says_why(client, receiver, answer, words):
    tokens = Tokens(receiver)
    tokens.issuer.answer = answer
    delivery = deliver(client, tokens.endpoint, oauth2=tokens.oauth2, timeout="2s" if answer is HANG else "30s")
    assert words in delivery["error"] and tokens.endpoint.requests == []
