"""Traces, and what may never be in a span, a metric or a log line."""

import base64
import contextlib
import json
import shlex
import socket
from string import Template

import pytest
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.trace import SpanKind
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from harness import HANG, Answer, Api, eventually, free_ports, run
from harness.deployment import TOGETHER
from harness.observers import Collector, Jaeger, named, panels

PROMPTLY = {"OTEL_BSP_SCHEDULE_DELAY": "100"}
SAMPLED = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
UNSAMPLED = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-00"


@pytest.fixture
def jaeger(tmp_path):
    with contextlib.closing(Jaeger(tmp_path)) as jaeger:
        yield jaeger


def publish_traced(hookline, jaeger, events):
    """Publishes each event in a trace of its own, with the official SDK, and returns the traces' ids."""
    provider = TracerProvider(resource=Resource({"service.name": "trips"}))
    provider.add_span_processor(SimpleSpanProcessor(OTLPSpanExporter(f"{jaeger.http}/v1/traces")))
    traces = []
    for event in events:
        with provider.get_tracer("trips").start_as_current_span("send trips", kind=SpanKind.PRODUCER) as span:
            headers = {"baggage": "user=internal", "tracestate": "vendor=1"}
            TraceContextTextMapPropagator().inject(headers)
            hookline.producer.produce(hookline.topic, json.dumps(event), b"key", headers=headers)
            traces.append(f"{span.get_span_context().trace_id:032x}")
    assert hookline.producer.flush(60) == 0
    return traces


def search_as_grafana_does(jaeger, panel, **variables):
    query = {key: Template(str(value)).substitute(variables) for key, value in panel["targets"][0].items()}
    tags = dict(tag.split("=") for tag in shlex.split(query.pop("tags")))
    del query["refId"], query["queryType"]
    return jaeger.search(**query, tags=json.dumps(tags))


def test_one_trace_leads_from_the_producer_through_a_burst_a_failure_and_a_restart_to_the_receiver(
    deploy, jaeger, receiver
):
    export = PROMPTLY | {"OTEL_METRICS_EXPORTER": "none", "OTEL_EXPORTER_OTLP_ENDPOINT": jaeger.http}
    layout = {"api": "api,ledger", "router": "router", "debouncer": "debouncer", "dispatcher": "dispatcher"}
    rule = {"types": ["*.configUpdated"], "quiet": "3s", "max_wait": "60s"}
    hookline = deploy("kafka", {"debounce": [rule]}, layout=layout, environment=export)
    hookline.start()
    endpoint, dead = receiver.endpoint([503, 200]), receiver.endpoint(500)
    client = hookline.client()
    webhook = client.webhook(endpoint, retry={"delays": ["6s"]})
    client.webhook(dead, retry={"delays": ["1s"]})

    edits = [client.event({"n": n}, "trip.configUpdated", id=f"edit-{n}", subject="42") for n in range(3)]
    *collapsed, trace = publish_traced(hookline, jaeger, edits)
    hookline.api.await_deliveries(webhook, 1, status="RETRYING")
    # The retry is made by another process, which exports over gRPC.
    hookline.stop("dispatcher")
    hookline.environment |= {"OTEL_EXPORTER_OTLP_PROTOCOL": "grpc", "OTEL_EXPORTER_OTLP_ENDPOINT": jaeger.grpc}
    hookline.add("successor", "dispatcher")
    [delivery] = hookline.api.await_deliveries(webhook, 1, timeout=120, status="SUCCEEDED")
    assert delivery["traceId"] == trace

    def whole():
        spans = jaeger.trace(trace)
        return spans if len(named(spans, "POST")) == 4 and named(spans, "finish") else None

    spans = eventually(whole, what=lambda: jaeger.trace(trace))
    ours = [span for span in spans if span.tags.get("hookline.delivery.id") == delivery["id"]]
    failed, retried = named(ours, "POST")
    assert (failed.process, failed.tags["error"], failed.tags["http.response.status_code"]) == ("dispatcher", True, 503)
    assert (retried.process, retried.tags["http.request.resend_count"]) == ("successor", 1)
    assert (retried.tags["hookline.event.id"], retried.tags["hookline.webhook.id"]) == ("edit-2", webhook["id"])
    assert [one.headers["traceparent"][:-3] for one in endpoint.requests] == [failed.traceparent, retried.traceparent]
    assert all(one.headers["tracestate"] == "vendor=1" and "baggage" not in one.headers for one in endpoint.requests)
    [delay] = [span for span in named(ours, "wait") if span.tags["hookline.wait.reason"] == "retry"]
    assert 6 <= delay.seconds <= 6.7

    ancestors, by_id = [retried], {span.id: span for span in spans}
    while ancestors[-1].parent:
        ancestors.append(by_id[ancestors[-1].parent])
    assert [(span.name, span.process) for span in reversed(ancestors)] == [
        ("send trips", None),
        (f"process {hookline.topic}", "router"),
        (f"process {hookline.prefix}.settled", "router"),
        ("POST", "successor"),
    ]
    [debounce] = named(spans, "debounce")
    assert (debounce.process, debounce.links) == ("debouncer", set(collapsed))
    assert debounce.seconds >= 3
    [collapse] = eventually(lambda: named(jaeger.trace(collapsed[0]), "collapse"))
    assert (collapse.links, collapse.tags["hookline.debounce.replaced_by"]) == ({trace}, "edit-2")

    variables = {"service": "hookline", "event": "edit-2", "webhook": webhook["id"], "slow": "1us"}
    for panel in [panel for panel in panels("traces") if "targets" in panel]:
        assert search_as_grafana_does(jaeger, panel, **variables) == {trace}, panel["title"]


def test_traces_say_where_each_event_is_at_a_log_level_of_warn_and_are_flushed_on_shutdown(deploy, receiver):
    collector, port = Collector(receiver), free_ports()
    only_at_the_end = {"OTEL_BSP_SCHEDULE_DELAY": "600000", "OTEL_METRIC_EXPORT_INTERVAL": "600000"}
    hookline = deploy("embedded", {"listen": f"127.0.0.1:{port}"}, environment=collector.environment | only_at_the_end)
    hookline.environment["RUST_LOG"] = "warn"
    process, api = hookline.processes["all"].start(), Api(f"127.0.0.1:{port}", hookline.settings["operator_key"])

    def create_client():
        with contextlib.suppress(OSError):
            return api.post("/v1/clients", {"id": "acme"})

    eventually(create_client)
    endpoint = receiver.endpoint()
    fields = {"clientId": "acme", "endpointUrl": endpoint.url, "limits": {"perDay": 2, "concurrency": 1}}
    webhook = api.post("/v1/webhooks", fields | {"eventTypes": ["trip.*"]})
    endpoint.answer = Answer(delay=0.5)

    def publish(*events):
        events = [{"id": id, "type": type, "accountId": "acme", "data": {}} for id, type in events]
        api.post("/v1/events:batch", {"events": events})

    publish(("first", "trip.created"), ("second", "trip.created"))
    delivered = api.await_deliveries(webhook, 2, status="SUCCEEDED")
    publish(("unwanted", "invoice.paid"), ("over-quota", "trip.created"))
    api.await_deliveries(webhook, 3)
    process.stop()

    def tags(event, name):
        [span] = [span for span in named(collector.spans(), name) if span.tags["hookline.event.id"] == event]
        return span.tags

    assert {span.trace for span in named(collector.spans(), "POST")} == {one["traceId"] for one in delivered}
    assert tags("second", "wait")["hookline.wait.reason"] == "concurrency"
    assert tags("unwanted", "process events")["hookline.route.result"] == "unmatched"
    assert tags("over-quota", "process deliveries")["hookline.wait.reason"] == "daily_quota"
    assert collector.metrics()["hookline.deliveries.created"].sum.data_points[0].as_int == 3
    assert '"INFO"' not in process.log()


def test_an_event_that_is_not_sampled_makes_no_span_and_keeps_its_traceparent(start_embedded, receiver):
    collector, endpoint = Collector(receiver), receiver.endpoint()
    sampler = {"OTEL_TRACES_SAMPLER": "parentbased_traceidratio", "OTEL_TRACES_SAMPLER_ARG": "0.2"}
    hookline = start_embedded({"limits": {"per_minute": 1_000_000}}, environment=collector.environment | sampler)
    client = hookline.client()
    client.webhook(endpoint)
    for count, traceparent in enumerate([UNSAMPLED, SAMPLED], 1):
        hookline.publish(client.event(), headers={"traceparent": traceparent})
        endpoint.wait(count)
    client.publish(range(300))
    unsampled, sampled, *untraced = (request.headers.get("traceparent") for request in endpoint.wait(302))
    hookline.stop()

    assert unsampled == UNSAMPLED
    started = {traceparent[3:35] for traceparent in untraced if traceparent}
    assert 25 <= len(started) <= 95
    assert {span.trace for span in collector.spans()} == started | {SAMPLED[3:35]}
    assert sampled[:-3] in {span.traceparent for span in named(collector.spans(), "POST")}
    assert [span.parent for span in named(collector.spans(), "send events")] == [SAMPLED[36:52]]


def test_with_no_endpoint_set_the_producer_s_traceparent_passes_unchanged(start_embedded, receiver):
    hookline, endpoint = start_embedded(), receiver.endpoint()
    client = hookline.client()
    client.webhook(endpoint)
    hookline.publish(client.event(), headers={"traceparent": SAMPLED})
    assert endpoint.wait(1)[0].headers["traceparent"] == SAMPLED
    assert "hookline_spans_recorded_total 0\n" in hookline.processes["all"].probe("/metrics")[1]


@pytest.mark.parametrize("protocol", ["http/protobuf", "grpc"])
def test_a_collector_that_never_answers_holds_up_neither_deliveries_nor_the_exit(start_embedded, receiver, protocol):
    """An export may take ten minutes here, so anything that waited for one would never finish."""
    collector, endpoint = Collector(receiver, HANG), receiver.endpoint()
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        address = collector.endpoint.url if protocol != "grpc" else f"http://127.0.0.1:{deaf.getsockname()[1]}"
        export = {"ENDPOINT": address, "PROTOCOL": protocol, "TIMEOUT": "600000"}
        environment = {f"OTEL_EXPORTER_OTLP_{name}": value for name, value in export.items()}
        environment |= PROMPTLY | {"OTEL_BSP_MAX_QUEUE_SIZE": "64", "OTEL_METRIC_EXPORT_INTERVAL": "500"}
        hookline = start_embedded({"limits": {"per_minute": 1_000_000}}, environment=environment)
        client = hookline.client()
        client.webhook(endpoint)
        client.publish(range(300))
        endpoint.wait(300)
        assert sorted(endpoint.data()) == list(range(300))
        hookline.stop()


def test_export_resumes_when_a_failing_collector_returns(start_embedded, receiver):
    collector, endpoint = Collector(receiver, 500), receiver.endpoint()
    hookline = start_embedded(environment=collector.environment | PROMPTLY)
    client = hookline.client()
    client.webhook(endpoint)
    client.publish([1])
    eventually(lambda: "an export to the OpenTelemetry collector failed" in hookline.logs())
    collector.endpoint.answer = 200
    client.publish([2])
    eventually(lambda: "hookline_spans_exported_total 0\n" not in hookline.processes["all"].probe("/metrics")[1])
    assert 'hookline_export_failures_total{signal="traces"} 0' not in hookline.processes["all"].probe("/metrics")[1]


def test_a_mistake_in_a_variable_stops_the_start_and_names_it(deploy):
    variables = {"OTEL_EXPORTER_OTLP_ENDPOINT": "http://127.0.0.1:1", "OTEL_EXPORTER_OTLP_PROTOCOL": "thrift"}
    ended = run("serve", "--config", deploy("embedded").config, env=variables)
    assert ended.returncode == 1
    assert "OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or grpc" in ended.stderr


def test_no_secret_header_value_path_or_payload_is_in_a_span_a_metric_or_a_log_line(start_kafka, receiver):
    collector = Collector(receiver)
    environment = {"RUST_LOG": "trace", "OTEL_EXPORTER_OTLP_HEADERS": "x-key=CANARY-collector"}
    settings = {"debounce": [{"types": ["*.configUpdated"], "quiet": "1s", "max_wait": "5s"}]}
    hookline = start_kafka(settings, layout=TOGETHER, environment=collector.environment | environment)
    client, secret = hookline.client(), "whsec_" + base64.b64encode(b"CANARY-signing-secret-of-32-byte").decode()

    async def hang_up(_, writer):
        writer.write(b"CANARY-not-http\r\n\r\n")
        writer.close()

    refusal = Answer(500, {"X-Answer": "CANARY-answer-header"}, b"CANARY-answer")
    endpoints = [receiver.endpoint(answer) for answer in [200, refusal, hang_up, 200]]
    oauth2 = {"tokenUrl": receiver.endpoint(refusal).url + "/CANARY", "clientId": "id", "clientSecret": "CANARY-oauth"}
    fields = {"secretToken": secret, "headers": {"X-Token": {"values": ["CANARY-header"]}}, "retry": {"delays": ["1s"]}}
    webhooks = [
        client.webhook(f"{endpoint.url}/CANARY-path?key=CANARY-query", **fields, **extra)
        for endpoint, extra in zip(endpoints, [{}, {}, {}, {"oauth2": oauth2}], strict=True)
    ]
    headers = {"traceparent": SAMPLED, "x-note": "CANARY-record-header"}
    event = client.event({"id": "CANARY-subject", "card": "CANARY-data"}, "trip.configUpdated", previous="CANARY-old")
    hookline.publish(event, b'{"CANARY-broken', event | {"time": "CANARY-time"}, key=b"CANARY-key", headers=headers)
    for webhook, status in zip(webhooks, ["SUCCEEDED"] + 3 * ["UNDELIVERABLE"], strict=True):
        hookline.api.await_deliveries(webhook, 1, status=status)
    scraped = hookline.processes["all"].probe("/metrics")[1]
    hookline.stop()

    lines = [json.loads(line) for line in hookline.logs().splitlines()]
    failures = [line for line in lines if line["message"] == "an attempt failed"]
    assert {line["trace_id"] for line in failures} == {SAMPLED[3:35]}
    assert {line["webhook"] for line in failures} == {webhook["id"] for webhook in webhooks[1:]}
    assert len([span for span in collector.spans() if span.tags.get("error.type") == "dead_letter"]) == 2
    assert len(named(collector.spans(), "POST")) >= 7
    assert collector.metrics()

    exported = b"".join(request.body for request in collector.endpoint.requests).decode("latin-1")
    keys = [secret[6:], hookline.settings["operator_key"], *hookline.settings["encryption_keys"]]
    as_numbers = str(list(b"CANARY"))[1:-1]
    for private in ["CANARY", as_numbers, *keys, *(endpoint.path for endpoint in endpoints)]:
        for place, text in {"exports": exported, "metrics": scraped, "logs": hookline.logs()}.items():
            assert private not in text, place
    assert not any(id in scraped for id in [client.id, *(webhook["id"] for webhook in webhooks)])
