"""Names, addresses, certificates and proxies. Every name is asked of the tests' own server, and leads to loopback."""

import contextlib
import json
import secrets

import pytest

from harness import Answer, ApiError, Deployment, Receiver, eventually, free_ports, run
from harness.certificates import authority
from harness.network import SERVER_FAILURE, NameServer, Proxy, dead_address

pytestmark = pytest.mark.xdist_group("networks")
FIRST_CA, CA, CLIENTS_CA = authority("First CA"), authority("Second CA"), authority("Clients' CA")
ALLOWED, FORBIDDEN = "127.0.0.1", "127.0.0.2"
# Gives a webhook up after a second of failures.
TOUCHY_DIALECT = """
body = '{{ event.data }}'
key = "text"
timeout = "30s"
retries = ["600ms", "600ms", "600ms"]
disable_after = "1s"

[[signatures]]
header = "Signature"
algorithm = "hmac-sha256"
message = "{{ body }}"
encoding = "hex"
"""


@pytest.fixture(scope="module")
def dns():
    with NameServer() as dns:
        dns.names["hook.test"] = [ALLOWED]
        yield dns


@pytest.fixture(scope="module")
def egress(dns, tmp_path_factory):
    roots = tmp_path_factory.mktemp("roots") / "roots.pem"
    roots.write_bytes(f"\ufeff{FIRST_CA.pem}\n# The second\n{CA.pem}".replace("\n", "\r\n").encode())
    return {"allow_networks": [f"{ALLOWED}/32", "::1/128"], "name_servers": [dns.address], "extra_roots": str(roots)}


@pytest.fixture(scope="module")
def hookline(egress, tmp_path_factory):
    """Sending is the same on both back ends."""
    with contextlib.closing(Deployment(tmp_path_factory.mktemp("networks"), "embedded", {"egress": egress})) as made:
        yield made.start()


@pytest.fixture
def listen():
    """Starts an endpoint, with `port` and `receiver`."""
    with contextlib.ExitStack() as receivers:

        def listen(tls=None, host=ALLOWED, answer=200):
            receiver = receivers.enter_context(contextlib.closing(Receiver(tls, host)))
            endpoint = receiver.endpoint(answer)
            endpoint.receiver, endpoint.port = receiver, receiver.port
            return endpoint

        yield listen


def at(name, endpoint):
    return f"{endpoint.url.split(':')[0]}://{name}:{endpoint.port}{endpoint.path}"


def new_name(dns, found):
    name = f"{secrets.token_hex(4)}.hook.test"
    dns.names[name] = found
    return name


def attempt(hookline, webhook):
    return hookline.api.post(f"/v1/webhooks/{webhook['id']}/test", {})


def send(hookline, url, **fields):
    """Makes a webhook, and one attempt."""
    return attempt(hookline, hookline.client(None).webhook(url, **fields))


@pytest.mark.parametrize(
    "written, certified, in_dns, host",
    [
        ("my_app.hook.test", "*.hook.test", "my_app.hook.test", "my_app.hook.test"),
        ("bücher.test", "xn--bcher-kva.test", "xn--bcher-kva.test", "xn--bcher-kva.test"),
        ("hook.test.", "hook.test", "hook.test", "hook.test."),
        ("HOOK.Test", "hook.test", "hook.test", "hook.test"),
        ("1--a.hook.test", "*.hook.test", "1--a.hook.test", "1--a.hook.test"),
    ],
)
def test_a_name_that_is_accepted_can_be_delivered_to(hookline, dns, listen, written, certified, in_dns, host):
    dns.names[in_dns] = [ALLOWED]
    endpoint = listen(tls := CA.issue(certified).server())
    delivery = send(hookline, f"{at(written, endpoint)}/größe/%C3%9F?q=ö%20")
    assert (delivery["error"], delivery["deliveredTo"]) == ("", f"{ALLOWED}:{endpoint.port}")
    [request] = endpoint.requests
    assert (dns.asked[-1], tls.asked, request.headers["host"]) == (in_dns, [in_dns], f"{host}:{endpoint.port}")
    assert request.target == f"{endpoint.path}/gr%C3%B6%C3%9Fe/%C3%9F?q=%C3%B6%20"


@pytest.mark.parametrize("host", ["hook..test", "*.hook.test", "a" * 64 + ".test", FORBIDDEN, "2130706434", "0x7f.2"])
def test_a_host_that_could_never_be_delivered_to_is_refused_on_save(hookline, listen, host):
    client, url = hookline.client(None), at(host, listen(host=FORBIDDEN))
    with pytest.raises(ApiError, match=r"400.*endpointUrl"):
        client.webhook(url)
    with pytest.raises(ApiError, match=r"400.*tokenUrl"):
        client.webhook(listen(), oauth2={"tokenUrl": url, "clientId": "a", "clientSecret": "b"})


@pytest.mark.parametrize("changed_to", [FORBIDDEN, f"::ffff:{FORBIDDEN}"])
def test_a_name_that_changes_to_a_forbidden_address_is_refused_at_send_time(hookline, dns, listen, changed_to):
    inside, name = listen(host=FORBIDDEN), new_name(dns, [ALLOWED])
    webhook = hookline.client(None).webhook(at(name, inside))
    assert "the connection was refused" in attempt(hookline, webhook)["error"]
    dns.names[name] = [changed_to]
    error = attempt(hookline, webhook)["error"]
    assert "is not allowed" in error and FORBIDDEN in error and inside.receiver.connections == 0


def test_a_forbidden_address_is_not_dialled_beside_an_allowed_one_or_for_a_token(hookline, dns, listen):
    inside = listen(host=FORBIDDEN)
    assert "refused" in send(hookline, at(new_name(dns, [FORBIDDEN, ALLOWED]), inside))["error"]
    oauth2 = {"tokenUrl": at(new_name(dns, [FORBIDDEN]), inside), "clientId": "a", "clientSecret": "b"}
    assert "is not allowed" in send(hookline, listen(), oauth2=oauth2)["error"]
    assert inside.receiver.connections == 0


def test_a_denied_network_is_refused_though_it_is_allowed_on_save_by_name_and_once_saved(start_embedded, dns, listen):
    hookline = start_embedded({"egress": {"name_servers": [dns.address]}})
    inside, beside = listen(host=FORBIDDEN), listen()
    saved = hookline.client().webhook(inside)
    hookline.stop()
    hookline.configure({"egress": {"deny_networks": [FORBIDDEN]}})
    hookline.start()

    with pytest.raises(ApiError, match=r"400.*egress\.deny_networks"):
        hookline.client(None).webhook(inside)
    assert "egress.deny_networks" in attempt(hookline, saved)["error"]
    for found in [FORBIDDEN, f"::ffff:{FORBIDDEN}"]:
        assert "egress.deny_networks" in send(hookline, at(new_name(dns, [found]), inside))["error"]
    assert inside.receiver.connections == 0 and send(hookline, beside.url)["success"]


def test_a_saved_address_is_refused_once_its_network_is_no_longer_allowed(start_embedded, listen):
    hookline, inside = start_embedded(), listen(host=FORBIDDEN)
    webhook = hookline.client().webhook(inside)
    hookline.stop()
    hookline.configure({"egress": {"allow_networks": [f"{ALLOWED}/32"]}})
    assert "is not allowed" in attempt(hookline.start(), webhook)["error"] and inside.receiver.connections == 0


@pytest.mark.parametrize(
    "working, dead, completes_handshake", [(ALLOWED, "::1", False), (ALLOWED, "::1", True), ("::1", ALLOWED, False)]
)
def test_one_attempt_falls_back_to_the_other_family(hookline, dns, listen, working, dead, completes_handshake):
    endpoint = listen(host=working)
    with dead_address(dead, endpoint.port, completes_handshake):
        delivery = send(hookline, at(new_name(dns, [dead, working]), endpoint))
    assert delivery["success"] and working in delivery["deliveredTo"] and len(delivery["attempts"]) == 1


def test_a_name_with_only_an_ipv6_address_is_delivered_to(hookline, dns, listen):
    endpoint = listen(host="::1")
    assert send(hookline, at(new_name(dns, ["::1"]), endpoint))["deliveredTo"] == f"[::1]:{endpoint.port}"


def test_a_silent_address_leaves_time_for_the_next_of_its_family(start_embedded, dns, listen):
    hookline, endpoint = start_embedded({"egress": {"name_servers": [dns.address]}}), listen()
    with dead_address("127.0.0.3", endpoint.port):
        assert send(hookline, at(new_name(dns, ["127.0.0.3", ALLOWED]), endpoint))["success"]


@pytest.mark.parametrize("found", [[], 3, SERVER_FAILURE, None], ids=["no-address", "no-name", "failure", "silence"])
def test_a_failed_lookup_is_blamed_on_dns(hookline, dns, listen, found):
    name = new_name(dns, found)
    error = send(hookline, at(name, listen()))["error"]
    assert "DNS" in error and name in error


def test_an_address_that_never_answers_is_a_timeout(hookline):
    with dead_address(ALLOWED) as port:
        assert send(hookline, f"http://hook.test:{port}/", timeout="1s")["error"].startswith("timeout")


def test_a_missing_intermediate_is_suggested_and_the_retry_succeeds_once_it_is_served(hookline, listen):
    intermediate = authority("Intermediate", CA)
    leaf = intermediate.issue("hook.test")
    endpoint, client = listen(tls := leaf.server()), hookline.client(None)
    webhook = client.webhook(at("hook.test", endpoint), retry={"delays": ["1s"] * 50})
    client.publish([1])
    [failed] = hookline.api.await_deliveries(webhook, 1, status="RETRYING")
    assert "unknown issuer" in failed["error"] and "intermediate" in failed["error"]

    mended = leaf.server(intermediate)
    tls.sni_callback = lambda socket, *_: setattr(socket, "context", mended)
    hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")


@pytest.mark.parametrize(
    "certificate, words",
    [
        (CA.issue("hook.test", days=-1), "has expired"),
        (CA.issue("other.test"), "for another host name"),
        (authority("Stranger").issue("hook.test"), "unknown issuer"),
        (authority("hook.test"), "self-signed"),
    ],
)
def test_a_bad_certificate_is_explained_and_passes_only_without_verification(hookline, listen, certificate, words):
    endpoint = listen(certificate.server())
    assert send(hookline, at("hook.test", endpoint), verifySsl=False)["success"]
    error = send(hookline, at("hook.test", endpoint))["error"]
    assert "certificate" in error and words in error and len(endpoint.requests) == 1


def test_extra_roots_add_to_the_systems(start_embedded, egress, listen, tmp_path):
    system = authority("System CA")
    (tmp_path / "system.pem").write_text(system.pem)
    hookline = start_embedded({"egress": egress}, environment={"SSL_CERT_FILE": str(tmp_path / "system.pem")})
    for root in system, FIRST_CA, CA:
        assert send(hookline, at("hook.test", listen(root.issue("hook.test").server())))["error"] == ""


@pytest.mark.parametrize(
    "content",
    [None, "", "not PEM", CA.key_pem, CA.pem + "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"],
    ids=["missing", "empty", "text", "key", "damaged"],
)
def test_a_bad_file_of_roots_stops_the_start(deploy, tmp_path, content):
    if content is not None:
        (tmp_path / "roots.pem").write_text(content)
    hookline = deploy("embedded", {"egress": {"extra_roots": str(tmp_path / "roots.pem")}})
    refused = run("serve", "--config", hookline.config, timeout=30)
    assert refused.returncode == 1 and "egress.extra_roots" in refused.stderr


def test_a_client_certificate_is_shown_only_for_its_own_webhook(hookline, listen):
    endpoint, own = listen(CA.issue("hook.test").server(clients_of=CLIENTS_CA)), CLIENTS_CA.issue("sender.test")
    url, pair = at("hook.test", endpoint), {"certificatePem": own.pem, "keyPem": own.key_pem}
    webhook = hookline.client(None).webhook(url, clientCertificate=pair)
    assert attempt(hookline, webhook)["success"] and "PRIVATE KEY" not in json.dumps(webhook)
    assert "client certificate" in send(hookline, url)["error"] and len(endpoint.requests) == 1
    with pytest.raises(ApiError, match=r"400.*clientCertificate"):
        send(hookline, url, clientCertificate=pair | {"keyPem": CA.key_pem})


def test_a_proxy_carries_only_what_the_policy_allows(start_embedded, egress, dns, listen):
    secure, plain, inside = listen(CA.issue("hook.test").server()), listen(), listen(host=FORBIDDEN)
    with Proxy(FORBIDDEN, "p@ss:marker") as proxy:
        hookline = start_embedded({"egress": egress | {"proxy": proxy.url}})
        assert [send(hookline, at("hook.test", endpoint))["error"] for endpoint in (secure, plain)] == ["", ""]
        for addresses in [FORBIDDEN], [ALLOWED, FORBIDDEN]:
            assert "is not allowed" in send(hookline, at(new_name(dns, addresses), inside))["error"]
    assert proxy.asked == [("CONNECT", f"hook.test:{secure.port}"), ("POST", f"hook.test:{plain.port}")]
    assert "proxy-authorization" not in secure.requests[0].headers and "marker" not in hookline.logs()


def test_a_proxys_faults_disable_no_webhook(start_embedded, egress, listen, tmp_path):
    (tmp_path / "touchy.toml").write_text(TOUCHY_DIALECT)
    secure, plain = listen(CA.issue("hook.test").server()), listen()
    tokens = listen(answer=Answer(body=b'{"access_token":"a"}'))
    oauth2 = {"tokenUrl": tokens.url, "clientId": "a", "clientSecret": "b"}
    with Proxy(FORBIDDEN, "marker") as proxy:
        settings = {"egress": egress | {"proxy": proxy.url}, "dialects_dir": str(tmp_path), "default_dialect": "touchy"}
        hookline, proxy.password = start_embedded(settings), "changed"
        client = hookline.client()
        webhooks = [client.webhook(at("hook.test", secure)), client.webhook(plain)]
        webhooks.append(client.webhook(f"{plain.url}/oauth2", oauth2=oauth2))
        client.publish([1])
        for webhook in webhooks:
            [failed] = hookline.api.await_deliveries(webhook, 1, status="UNDELIVERABLE")
            assert "proxy" in failed["error"] and "marker" not in failed["error"] and failed["retryCount"] == 3

        proxy.password, secure.answer = "marker", 500
        client.publish([2])
        for webhook in webhooks[1:]:
            hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")
        # The endpoint's own failures do count.
        eventually(lambda: not hookline.api.get(f"/v1/webhooks/{webhooks[0]['id']}")["isActive"])


def test_proxy_variables_are_ignored(start_embedded, egress, listen):
    with Proxy(ALLOWED, "password") as proxy:
        names = ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "http_proxy", "https_proxy", "all_proxy"]
        hookline = start_embedded({"egress": egress}, environment=dict.fromkeys(names, proxy.url))
        for endpoint in listen(), listen(CA.issue("hook.test").server()):
            assert send(hookline, at("hook.test", endpoint))["success"]
    assert proxy.asked == []


def test_credentials_in_a_url_or_a_header_reach_no_log_span_metric_or_error(start_embedded, egress, dns, listen):
    collector = listen()
    environment = {
        "RUST_LOG": "debug",
        "OTEL_EXPORTER_OTLP_ENDPOINT": collector.url,
        "OTEL_EXPORTER_OTLP_PROTOCOL": "http/protobuf",
    }
    hookline = start_embedded({"egress": egress}, environment=environment)
    redirecting = listen(answer=lambda request: Answer(302, {"Location": f"https://www.hook.test{request.target}"}))
    urls = [
        f"http://hook.test:{free_ports()}",
        at(new_name(dns, []), redirecting),
        at("hook.test", listen(authority("Stranger").issue("hook.test").server())),
        listen(answer=500).url,
        redirecting.url,
    ]
    client, headers = hookline.client(), {"AUTHORIZATION": {"values": ["Bearer header-marker"]}}
    webhooks = [client.webhook(f"{url}/path-marker?token=query-marker", headers=headers) for url in urls]
    oauth2 = {"tokenUrl": f"{urls[0]}/path-marker", "clientId": "a", "clientSecret": "secret-marker"}
    webhooks.append(client.webhook(listen(), oauth2=oauth2))
    hookline.publish(client.event({"note": "data-marker"}))
    for webhook in webhooks:
        [failed] = hookline.api.await_deliveries(webhook, 1, status="RETRYING")
        whole = hookline.api.get(f"/v1/webhook/deliveries/{failed['id']}")
        for record in whole, *whole.pop("attempts"):
            assert record.pop("requestUrl") == webhook["endpointUrl"] and record["error"]
            del record["responseHeaders"]
            assert "marker" not in json.dumps(record)

    status, metrics = hookline.processes["all"].probe("/metrics")
    audit = json.dumps(hookline.api.post("/v1/audit:list", {}))
    hookline.stop()
    spans = b"".join(request.body for request in collector.requests).decode("latin-1")
    assert status == 200 and webhooks[0]["id"] in spans
    assert ["marker" in text for text in (hookline.logs(), metrics, spans, audit)] == [False] * 4
