"""What watches Hookline: a real Jaeger, a real Prometheus, and a collector that keeps what it is sent."""

import contextlib
import json
import subprocess
import urllib.request
from dataclasses import dataclass
from urllib.parse import urlencode

from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from .services import ROOT, free_ports, tool
from .waiting import eventually


def panels(dashboard="*"):
    files = sorted((ROOT / "deploy/grafana/dashboards").glob(f"{dashboard}.json"))
    return [panel for file in files for panel in json.loads(file.read_text())["panels"] if panel["type"] != "row"]


def scrape(process):
    """Each series' value, by its name and labels."""
    lines = [line.rsplit(" ", 1) for line in process.probe("/metrics")[1].splitlines() if not line.startswith("#")]
    return {series.removeprefix("hookline_"): float(value) for series, value in lines}


@dataclass
class Span:
    name: str
    trace: str
    id: str
    parent: str
    tags: dict
    seconds: float
    links: frozenset = frozenset()
    process: str = ""

    @property
    def traceparent(self):
        """Without its flags."""
        return f"00-{self.trace}-{self.id}"


def named(spans, name):
    return [span for span in spans if span.name == name]


class Server:
    def run(self, command, directory, ready, environment=None):
        with (directory / "server.log").open("wb") as log:
            self.popen = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        try:
            eventually(lambda: self.get(ready), 120, (directory / "server.log").read_text)
        except BaseException:
            self.close()
            raise

    def get(self, path, **query):
        """The answer's data, or None while there is none."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with contextlib.suppress(OSError), direct.open(f"{self.url}{path}?{urlencode(query)}", timeout=30) as answer:
            return json.load(answer)

    def close(self):
        self.popen.kill()
        self.popen.wait()


class Jaeger(Server):
    def __init__(self, directory):
        first = free_ports(4)
        query, query_grpc, grpc, http = ({"endpoint": f"127.0.0.1:{port}"} for port in range(first, first + 4))
        self.url, self.grpc, self.http = (f"http://{one['endpoint']}" for one in (query, grpc, http))
        config = {
            "receivers": {"otlp": {"protocols": {"grpc": grpc, "http": http}}},
            "exporters": {"jaeger_storage_exporter": {"trace_storage": "spans"}},
            "extensions": {
                "jaeger_storage": {"backends": {"spans": {"memory": {"max_traces": 1000}}}},
                "jaeger_query": {"storage": {"traces": "spans"}, "http": query, "grpc": query_grpc},
            },
            "service": {
                "extensions": ["jaeger_storage", "jaeger_query"],
                "pipelines": {"traces": {"receivers": ["otlp"], "exporters": ["jaeger_storage_exporter"]}},
                "telemetry": {"metrics": {"level": "none"}},
            },
        }
        (directory / "jaeger.yaml").write_text(json.dumps(config))
        # Left alone, it traces its own queries and sends them to port 4317, whoever listens there.
        environment = {"OTEL_TRACES_SAMPLER": "always_off", "OTEL_EXPORTER_OTLP_ENDPOINT": self.grpc}
        self.run([tool("jaeger"), "--config", directory / "jaeger.yaml"], directory, "/api/services", environment)

    def search(self, **query):
        """The ids of the traces found."""
        return {trace["traceID"].zfill(32) for trace in self.get("/api/traces", **query)["data"]}

    def trace(self, id):
        """Its spans, by their starts."""
        answer = self.get(f"/api/traces/{id}")
        return list(self.spans(id, answer["data"][0])) if answer else []

    @staticmethod
    def spans(id, trace):
        def tags(owner):
            return {tag["key"]: tag["value"] for tag in owner["tags"]}

        for span in sorted(trace["spans"], key=lambda span: span["startTime"]):
            references = [(one["traceID"].zfill(32), one["spanID"]) for one in span["references"]]
            parent = next((other for other_trace, other in references if other_trace == id), "")
            links = frozenset(other_trace for other_trace, _ in references) - {id}
            process = tags(trace["processes"][span["processID"]]).get("service.instance.id")
            seconds = span["duration"] / 1e6
            yield Span(span["operationName"], id, span["spanID"], parent, tags(span), seconds, links, process)


class Prometheus(Server):
    def __init__(self, directory, targets):
        """`targets` has the addresses of each namespace."""
        groups = [{"targets": targets[name], "labels": {"namespace": name}} for name in targets]
        address = f"127.0.0.1:{free_ports()}"
        self.url = f"http://{address}"
        config = {
            "global": {"scrape_interval": "1s"},
            "scrape_configs": [{"job_name": "hookline", "static_configs": groups}],
        }
        (directory / "prometheus.yaml").write_text(json.dumps(config))
        flags = [f"--config.file={directory}/prometheus.yaml", f"--storage.tsdb.path={directory}/data"]
        self.run([tool("prometheus"), *flags, f"--web.listen-address={address}"], directory, "/api/v1/labels")

    def query(self, expression):
        """The values that are numbers."""
        answer = self.get("/api/v1/query", query=expression)
        assert answer, f"Prometheus refused {expression}"
        return [float(series["value"][1]) for series in answer["data"]["result"] if series["value"][1] != "NaN"]


class Collector:
    """Takes OTLP over HTTP."""

    def __init__(self, receiver, answer=200):
        self.endpoint = receiver.endpoint(answer)
        self.environment = {"OTEL_EXPORTER_OTLP_ENDPOINT": self.endpoint.url}

    def bodies(self, signal):
        return [request.body for request in list(self.endpoint.requests) if request.target.endswith(f"/v1/{signal}")]

    def spans(self):
        def plain(span):
            tags = {tag.key: getattr(tag.value, tag.value.WhichOneof("value")) for tag in span.attributes}
            seconds = (span.end_time_unix_nano - span.start_time_unix_nano) / 1e9
            return Span(span.name, span.trace_id.hex(), span.span_id.hex(), span.parent_span_id.hex(), tags, seconds)

        exports = map(ExportTraceServiceRequest.FromString, self.bodies("traces"))
        scopes = [scope for export in exports for resource in export.resource_spans for scope in resource.scope_spans]
        return [plain(span) for scope in scopes for span in scope.spans]

    def metrics(self):
        """The latest of each, by name."""
        exports = map(ExportMetricsServiceRequest.FromString, self.bodies("metrics"))
        scopes = [scope for export in exports for one in export.resource_metrics for scope in one.scope_metrics]
        return {metric.name: metric for scope in scopes for metric in scope.metrics}
