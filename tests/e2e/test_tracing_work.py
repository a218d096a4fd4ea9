"""The spans of work that begins and ends in one process, and the log lines that join them."""

import contextlib
import json
import socket
import threading
from collections import defaultdict

import pytest

from harness import Answer, ApiError, eventually
from harness.deployment import BINARY, TOGETHER
from harness.observers import Collector, named
from harness.releases import releases

TRACE, CALLER = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
TRACED = {"traceparent": f"00-{TRACE}-{CALLER}-01"}
INTERNAL = {"commit", "restore", "ledger write"}


def calls(spans):
    return [span for span in spans if "rpc.method" in span.tags]


def attributes_of_each_span(deploy, receiver, binary):
    """The keys and their types, after a burst that one endpoint takes at a retry and another never, and a test."""
    collector = Collector(receiver)
    settings = {"debounce": [{"types": ["*.configUpdated"], "quiet": "1s", "max_wait": "60s"}]}
    hookline = deploy("embedded", settings, environment=collector.environment, binary=binary).start()
    client = hookline.client()
    webhook = client.webhook(receiver.endpoint([503, 200]), retry={"delays": ["1s"]})
    dead = client.webhook(receiver.endpoint(500), retry={"delays": ["1s"]})
    hookline.publish(*(client.event({"n": n}, "trip.configUpdated", subject="42") for n in range(2)), headers=TRACED)
    hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")
    hookline.api.await_deliveries(dead, 1, status="UNDELIVERABLE")
    hookline.api.post(f"/v1/webhooks/{webhook['id']}/test", {})
    hookline.stop()
    found = defaultdict(set)
    for span in collector.spans():
        found[span.name] |= {(key, type(value)) for key, value in span.tags.items()}
    # Whether a queue still shows a reason at that instant is a matter of timing.
    found["process deliveries"].discard(("hookline.wait.reason", str))
    return found


def test_every_span_of_a_release_keeps_its_name_and_exactly_its_attributes(deploy, receiver):
    released = attributes_of_each_span(deploy, receiver, releases()[-1].binary)
    today = attributes_of_each_span(deploy, receiver, BINARY)
    assert {"POST", "wait", "debounce", "collapse", "finish", "send events", "send deliveries"} <= released.keys()
    assert {name: today[name] for name in released} == released


def test_an_attempts_span_lasts_as_long_as_its_request_and_its_log_line_names_it(start_embedded, receiver):
    collector, endpoint = Collector(receiver), receiver.endpoint(Answer(503, delay=0.5))
    hookline = start_embedded(environment=collector.environment)
    client = hookline.client()
    webhook = client.webhook(endpoint, retry={"delays": ["3600s"]})
    hookline.publish(client.event(), headers=TRACED)
    hookline.api.await_deliveries(webhook, 1, status="RETRYING")
    hookline.stop()

    [post] = named(collector.spans(), "POST")
    [line] = [line for line in hookline.logs().splitlines() if '"an attempt failed"' in line]
    assert post.seconds >= 0.5
    assert (json.loads(line)["trace_id"], json.loads(line)["span_id"]) == (TRACE, post.id)
    assert line.count('"trace_id"') == 1


@pytest.fixture
def database_that_hangs_up():
    with socket.create_server(("127.0.0.1", 0)) as server:

        def hang_up():
            with contextlib.suppress(OSError):
                while True:
                    server.accept()[0].close()

        threading.Thread(target=hang_up, daemon=True).start()
        yield f"postgres://hookline@127.0.0.1:{server.getsockname()[1]}/hookline"
        server.shutdown(socket.SHUT_RDWR)


def test_a_call_joins_the_operators_trace_with_what_it_logs_and_never_a_customers(
    start_kafka, receiver, database_that_hangs_up
):
    collector = Collector(receiver)
    hookline = start_kafka(layout={"router": "router"}, environment=collector.environment)
    hookline.configure({"ledger": {"url": database_that_hangs_up}})
    hookline.add("api", "api")
    client = hookline.client()
    webhook = client.webhook(receiver.endpoint())

    client.api().call("GET", f"/v1/webhooks/{webhook['id']}", headers=TRACED)
    with pytest.raises(ApiError, match="NOT_FOUND"):
        hookline.api.call("GET", "/v1/clients/nobody", headers=TRACED)
    with pytest.raises(ApiError, match="UNAVAILABLE"):
        hookline.api.call("POST", "/v1/webhook/deliveries:list", {"webhookId": webhook["id"]}, TRACED)
    hookline.stop()

    mistake, fault = calls(collector.spans())
    assert {(span.trace, span.parent) for span in (mistake, fault)} == {(TRACE, CALLER)}
    assert mistake.name.endswith("/GetClient")
    assert mistake.tags == {"rpc.method": mistake.name, "hookline.api.status": "NOT_FOUND"}
    assert (fault.tags["error.type"], fault.tags["hookline.failed"]) == ("UNAVAILABLE", True)
    [line] = [json.loads(line) for line in hookline.logs().splitlines() if "a call failed" in line]
    assert (line["trace_id"], line["span_id"]) == (TRACE, fault.id)


@pytest.mark.parametrize("is_asked_for", [True, False])
def test_hooklines_own_work_begins_traces_only_when_the_operator_asks(start, receiver, is_asked_for):
    collector = Collector(receiver)
    environment = collector.environment | {"OTEL_BSP_SCHEDULE_DELAY": "100"}
    hookline = start({"trace_internals": is_asked_for}, layout=TOGETHER, environment=environment)
    client = hookline.client()
    webhook = client.webhook(receiver.endpoint())
    client.publish([1])
    hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")
    eventually(lambda: named(collector.spans(), "POST"))
    hookline.stop()

    spans = collector.spans()
    own = [span for span in spans if span.name in INTERNAL] + calls(spans)
    if not is_asked_for:
        assert own == []
        return
    assert {span.name for span in own if not span.parent} > INTERNAL
    assert len({span.trace for span in own}) == len(own)
    for name in "commit", "restore":
        assert {span.tags["hookline.group"] for span in named(spans, name)} == {"debouncer", "dispatcher"}
    assert all(span.tags["hookline.records"] > 0 for span in named(spans, "ledger write"))
