"""The examples and the docs' samples work as they stand."""

import base64
import contextlib
import hmac
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import tomllib

import pytest

from harness import BINARY, Api, eventually, free_ports
from harness.deployment import clean_environment
from harness.services import ROOT

EXAMPLES = ROOT / "examples"
SETTINGS = {"debounce": [{"types": ["*.configUpdated"], "quiet": "1s", "max_wait": "60s"}]}
AWKWARD = '{"z": 1.10, "id":9007199254740993,"1":1e21,"text":"é \\u00e9 😀 \u2028 <&>"}'.encode()
RUNNERS = {".mjs": ["node"], ".py": [sys.executable], ".go": ["go", "run"], ".java": ["java"]}
RECEIVERS = sorted(str(path.relative_to(EXAMPLES)) for path in EXAMPLES.glob("*/[Rr]eceiver.*"))


def run_example(*arguments):
    """What its receiver printed."""
    command, env = [sys.executable, EXAMPLES / "run.py", *arguments], clean_environment() | {"HOOKLINE_BIN": BINARY}
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def bodies(*arguments):
    return [json.loads(line) for line in run_example(*arguments).splitlines()]


def published(folder):
    return [json.loads(line) for line in (EXAMPLES / folder / "events.jsonl").read_text().splitlines()]


def test_mogu_collapses_three_saves_into_the_last():
    received = bodies("mogu")
    assert {body["type"] for body in received} == {
        *tomllib.loads((EXAMPLES / "mogu/hookline.toml").read_text())["event_types"]
    }
    assert [body["data"]["trip"]["duration"] for body in received if body["type"] == "trip.configUpdated"] == [11]
    assert {body["accountId"] for body in received} == {123}


@pytest.mark.parametrize(
    ("dialect", "data_of"),
    [
        ("moego", lambda body: body["payload"]),
        ("moego-base64", lambda body: json.loads(base64.b64decode(body["payload"]))),
        ("moego-keyed", lambda body: dict(list(body.items())[4:])),
    ],
)
def test_moego_carries_the_same_data_in_three_bodies(dialect, data_of):
    received = {body["type"]: data_of(body) for body in bodies("moego", "--dialect", dialect)}
    assert received == {event["type"]: event["data"] for event in published("moego")}


def test_bookingmood_has_the_row_before_and_after():
    received = {body["event_type"]: body["payload"] for body in bodies("bookingmood")}
    assert received == {
        one["type"]: {"new": one["data"], "old": one.get("previous")} for one in published("bookingmood")
    }


def test_mobile_calendar_has_a_link_in_place_of_the_guest():
    received = [body["data"] for body in bodies("mobile-calendar")]
    assert sorted(data["links"]["self"].rsplit("/", 1)[1] for data in received) == ["7001", "7002"]
    assert all({*published("mobile-calendar")[0]["data"]} - {*data} == {"guest", "notes"} for data in received)


def test_a_name_in_a_chat_message_stays_text():
    printed = run_example("chat")
    assert '{"text":"Inés \\"Nes\\" &lt;!channel&gt; booked 2 seats"}' in printed
    assert '{"text":"trip.updated for 42"}' in printed


@contextlib.contextmanager
def running(source, secret):
    port = free_ports()
    env = os.environ | {"WEBHOOK_SECRET": secret, "PORT": str(port)}
    command = [*RUNNERS[source.suffix], source.name]

    def is_listening():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    # A group of its own, because `go run` leaves the serving to a child.
    with subprocess.Popen(
        command, cwd=source.parent, env=env, stdout=subprocess.DEVNULL, start_new_session=True
    ) as process:
        try:
            eventually(is_listening, 120)
            yield Api(f"127.0.0.1:{port}", None)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def requests_of_every_kind(hookline, receiver, dialect):
    """A first attempt, its retry and a debounced send, signed during a rotation, and the old secret."""
    client, endpoint = hookline.client(None), receiver.endpoint([500, 200])
    webhook = client.webhook(endpoint, dialect=dialect, retry={"delays": ["1s"]})
    hookline.api.post(f"/v1/webhooks/{webhook['id']}/rotateSecret", {"overlap": "3600s"})
    template = b'{"id":"\\"%s\\"","type":"trip.%s","subject":"1","accountId":"%s","data":%s}'
    hookline.publish(*(template % (kind, kind, client.id.encode(), AWKWARD) for kind in [b"created", b"configUpdated"]))
    return endpoint.wait(3), webhook["secretToken"]


@pytest.mark.parametrize("source", RECEIVERS)
def test_a_receiver_accepts_what_hookline_sent_and_nothing_else(start_embedded, receiver, source):
    folder = source.split("/")[0]
    dialect = "standard" if folder == "receivers" else folder
    requests, secret = requests_of_every_kind(start_embedded(SETTINGS), receiver, dialect)
    with running(EXAMPLES / source, secret) as example:
        for request in requests:
            assert example.raw("POST", "/", request.body, request.headers)[0] == 204
            assert example.raw("POST", "/", request.body.replace(b"trip.", b"trap."), request.headers)[0] == 401
        assert example.raw("POST", "/", requests[0].body)[0] == 401


@pytest.mark.parametrize("source", [source for source in RECEIVERS if source.startswith("receivers/")])
def test_a_receiver_refuses_a_timestamp_older_than_five_minutes(source):
    key = b"a key of the tests' own choosing"
    with running(EXAMPLES / source, "whsec_" + base64.b64encode(key).decode()) as example:
        for age, status in [(240, 204), (360, 401), (-360, 401)]:
            seconds = str(int(time.time()) - age)
            signature = base64.b64encode(hmac.digest(key, f"1.{seconds}.{{}}".encode(), "sha256")).decode()
            headers = {"Webhook-Id": "1", "Webhook-Timestamp": seconds, "Webhook-Signature": f"v1,{signature}"}
            assert example.raw("POST", "/", b"{}", headers)[0] == status


def samples(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_receiving_pages_sample_verifies_a_delivery(start_embedded, receiver):
    [sample], names = samples("receiving.md", "python"), {}
    exec(sample, names)
    requests, secret = requests_of_every_kind(start_embedded(SETTINGS), receiver, "standard")
    for request in requests:
        assert names["is_genuine"](secret, dict(request.header_lines), request.body)
        assert not names["is_genuine"](secret, dict(request.header_lines), request.body + b" ")


def test_the_dialects_pages_samples_deliver(start_embedded, receiver, tmp_path):
    dialect, catalogue = samples("dialects.md", "toml")
    (tmp_path / "shop.toml").write_text(dialect)
    hookline = start_embedded({"dialects_dir": str(tmp_path)} | tomllib.loads(catalogue))
    client, endpoint = hookline.client(dialect="shop"), receiver.endpoint()
    client.webhook(endpoint)
    client.publish([1], "reservation.created")
    [request] = endpoint.wait(1)
    assert request.json["data"] == {"object": {"n": 1}}
    assert re.fullmatch(r"t=\d{10},v1=[0-9a-f]{64}", request.headers["shop-signature"])
