"""The standard variables for a collector's certificates."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from harness import Receiver, eventually, run
from harness.certificates import authority
from harness.saving import WAYS

CA, CLIENTS_CA = authority("Collector's CA"), authority("Clients' CA")
SERVER, CLIENT = CA.issue("127.0.0.1"), CLIENTS_CA.issue("hookline")
PROMPTLY = {"OTEL_BSP_SCHEDULE_DELAY": "100", "OTEL_METRIC_EXPORT_INTERVAL": "200"}


@contextlib.contextmanager
def http_collector():
    """It asks for a client certificate. Gives its URL, and a function for the signals that it has been sent."""
    with contextlib.closing(Receiver(SERVER.server(clients_of=CLIENTS_CA))) as receiver:
        endpoint = receiver.endpoint()
        yield endpoint.url, lambda: {request.target.split("/")[-1] for request in list(endpoint.requests)}


@contextlib.contextmanager
def grpc_collector():
    seen = set()

    def service(signal, name):
        export = grpc.unary_unary_rpc_method_handler(lambda *_: seen.add(signal) or b"")
        return grpc.method_handlers_generic_handler(f"opentelemetry.proto.collector.{name}", {"Export": export})

    services = [service("traces", "trace.v1.TraceService"), service("metrics", "metrics.v1.MetricsService")]
    server = grpc.server(ThreadPoolExecutor(2), services)
    keys = [(SERVER.key_pem.encode(), SERVER.pem.encode())]
    port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials(keys, CLIENTS_CA.pem.encode(), True))
    server.start()
    try:
        yield f"https://127.0.0.1:{port}", lambda: set(seen)
    finally:
        server.stop(0).wait()


def variables(folder, way="clean", **files):
    for name, text in files.items():
        (folder / name).write_bytes(WAYS[way](text))
    return {f"OTEL_EXPORTER_OTLP_{name}": str(folder / name) for name in files}


@pytest.mark.parametrize(
    ("protocol", "collector", "way"), [("http/protobuf", http_collector, "bom"), ("grpc", grpc_collector, "powershell")]
)
def test_only_a_signal_that_is_given_the_private_ca_reaches_the_collector(
    start_embedded, receiver, tmp_path, protocol, collector, way
):
    def export_with(url, **files):
        files |= {"CLIENT_CERTIFICATE": CLIENT.pem, "CLIENT_KEY": CLIENT.key_pem}
        export = {"OTEL_EXPORTER_OTLP_ENDPOINT": url, "OTEL_EXPORTER_OTLP_PROTOCOL": protocol}
        hookline = start_embedded(environment=PROMPTLY | export | variables(tmp_path, way, **files))
        client = hookline.client()
        client.webhook(receiver.endpoint())
        client.publish([1])
        return hookline

    with collector() as (url, signals):
        hookline = export_with(url, TRACES_CERTIFICATE=CA.pem)
        eventually(lambda: '"signal":"metrics"' in hookline.logs() and signals())
        hookline.stop()
        assert signals() == {"traces"}
        export_with(url, CERTIFICATE=CA.pem)
        eventually(lambda: signals() == {"traces", "metrics"})


@pytest.mark.parametrize("protocol", ["http/protobuf", "grpc"])
@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"CERTIFICATE": "not PEM"}, "OTEL_EXPORTER_OTLP_CERTIFICATE must name a file of certificates"),
        ({"CLIENT_KEY": CLIENT.key_pem}, "so OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE must be too"),
        ({"CLIENT_CERTIFICATE": CLIENT.pem, "CLIENT_KEY": "no key"}, "a certificate and its unencrypted key"),
        ({"CLIENT_CERTIFICATE": CLIENT.pem, "CLIENT_KEY": SERVER.key_pem}, "OTEL_EXPORTER_OTLP_"),
    ],
    ids=["roots", "half", "key", "mismatch"],
)
def test_a_bad_file_stops_the_start_and_names_its_variable(deploy, tmp_path, protocol, files, message):
    export = {"OTEL_EXPORTER_OTLP_ENDPOINT": "https://127.0.0.1:1", "OTEL_EXPORTER_OTLP_PROTOCOL": protocol}
    ended = run("serve", "--config", deploy("embedded").config, env=export | variables(tmp_path, **files))
    assert ended.returncode == 1 and message in ended.stderr, ended.stderr
    assert "PRIVATE KEY" not in ended.stderr
