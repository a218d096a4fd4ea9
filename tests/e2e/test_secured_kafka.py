"""A broker that wants TLS, a sign-in and ACLs. Hookline is granted only what docs/security.md lists."""

import re
import shlex
import time

import pytest
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from harness import eventually, run, stays
from harness.certificates import authority
from harness.deployment import TOGETHER
from harness.secured import PASSWORD, USER, SecuredBroker
from harness.services import ROOT

pytestmark = pytest.mark.xdist_group("secured-kafka")
DEBOUNCE = [{"types": ["trip.edited"], "quiet": "100ms", "max_wait": "1s"}]


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with SecuredBroker(tmp_path_factory.mktemp("secured")) as broker:
        yield broker


def documented_acls():
    """As (resource, name, pattern, operation)."""
    row = r"^\| (Topic|Group|TransactionalId) \| `(.+?)` \| (prefixed|literal) \| (\w+) \|"
    return re.findall(row, (ROOT / "docs/security.md").read_text(), re.MULTILINE)


def constant(kind, name):
    return kind[re.sub("(?<=[a-z])(?=[A-Z])", "_", name).upper()]


@pytest.fixture
def secured(deploy, broker):
    """Makes a deployment that has the documented ACLs, but for those given as (resource, operation)."""

    def secured(listener, password=PASSWORD, without=(), **options):
        settings = {"kafka": broker.kafka_settings(listener, password) | {"partitions": 2}, "debounce": DEBOUNCE}
        hookline = deploy(
            "kafka", settings, layout=TOGETHER, kafka_client={"bootstrap.servers": broker.address}, **options
        )
        names = {"hookline.": f"{hookline.prefix}.", "trips": hookline.topic}
        acls = [
            AclBinding(
                constant(ResourceType, resource),
                names[name],
                constant(ResourcePatternType, pattern),
                f"User:{USER}",
                "*",
                constant(AclOperation, operation),
                AclPermissionType.ALLOW,
            )
            for resource, name, pattern, operation in documented_acls()
            if (resource, operation) not in without
        ]
        for created in hookline.admin.create_acls(acls).values():
            created.result(60)
        return hookline

    return secured


def use_every_client(hookline, receiver):
    """From the producers' topic, and from the API through the debouncer, to the endpoint and the ledger."""
    client, endpoint = hookline.client(None), receiver.endpoint()
    webhook = client.webhook(endpoint)
    client.publish([1])
    hookline.api.post("/v1/events", client.event({"n": 2}, "trip.edited", subject="7"))
    hookline.api.await_deliveries(webhook, 2, status="SUCCEEDED")
    assert set(endpoint.data()) == {1, 2}
    assert PASSWORD not in hookline.logs() and "PRIVATE KEY" not in hookline.logs()


def await_unready(hookline, words):
    process = hookline.processes["all"].start()
    eventually(lambda: re.search(words, process.probe("/readyz")[1]), what=lambda: process.probe("/readyz"))
    assert [process.probe(path)[0] for path in ("/readyz", "/healthz")] == [503, 200]
    return process


@pytest.mark.parametrize("listener", ["MTLS", "PLAIN", "SCRAM"])
def test_every_client_signs_in_and_needs_only_the_documented_acls(secured, receiver, listener):
    hookline = secured(listener).start()
    use_every_client(hookline, receiver)
    assert not re.search("(?i)authoriz|DescribeConfigs", hookline.logs())


def test_tls_finds_the_systems_roots(secured, broker, receiver):
    hookline = secured("TLS", environment={"SSL_CERT_FILE": broker.roots})
    hookline.configure({"kafka": {"client": {"ssl.ca.location": None}}})
    use_every_client(hookline.start(), receiver)


def test_oidc_tokens_are_shared_and_renewed_before_they_expire(secured, broker, receiver):
    requests, started = broker.issuer.endpoint.requests, time.time()
    requests.clear()
    hookline = secured("OIDC").start()
    use_every_client(hookline, receiver)
    eventually(lambda: requests[-1].at >= requests[0].at + broker.issuer.life - 2)
    stays(lambda: hookline.processes["all"].probe("/readyz")[0] == 200)
    use_every_client(hookline, receiver)

    assert {request.body for request in requests} == {b"grant_type=client_credentials&scope=kafka+events"}
    assert len(requests) <= 2 + (time.time() - started) / (broker.issuer.life / 3)
    assert "eyJ" not in hookline.logs()
    assert run("check", "--config", hookline.config).returncode == 0


def test_an_issuer_that_is_down_at_the_start_is_waited_for(secured, broker):
    broker.issuer.endpoint.answer = 503
    try:
        process = await_unready(secured("OIDC"), "no OIDC token could be had: the issuer answered 503")
    finally:
        broker.issuer.endpoint.answer = broker.issuer.answer
    process.await_ready()


def test_a_wrong_password_or_certificate_is_reported_and_fails_readiness(secured, broker):
    cases = [
        (secured("PLAIN", "wrong-marker"), "Invalid username or password"),
        (secured("SCRAM", "wrong-marker"), "invalid credentials"),
        (secured("OIDC", "wrong-marker"), "401 Unauthorized: check the client id, secret"),
        (untrusting := secured("TLS"), "certificate verify failed"),
        (extended := secured("OIDC"), "the OIDC token cannot be used: SASL/OAUTHBEARER extension keys"),
    ]
    extended.configure({"kafka": {"client": {"sasl.oauthbearer.extensions": "logical_cluster=1"}}})
    untrusting.configure({"kafka": {"client": {"ssl.ca.location": broker.file("other.pem", authority("Other").pem)}}})
    processes = [hookline.processes["all"].start() for hookline, _ in cases]
    for process, (_, words) in zip(processes, cases, strict=True):
        eventually(lambda process=process, words=words: words in process.probe("/readyz")[1], what=process.log)
        assert [process.probe(path)[0] for path in ("/readyz", "/healthz")] == [503, 200]
        assert words in process.log() and "wrong-marker" not in process.log()
        process.kill()
    checked = run("check", "--config", cases[1][0].config)
    assert checked.returncode == 1 and "invalid credentials" in checked.stdout + checked.stderr


def test_where_topics_may_not_be_created_it_says_how_to_make_them_and_then_works(secured, receiver):
    hookline = secured("SCRAM", without=[("Topic", "Create")])
    refused = run("serve", "--config", hookline.config)
    commands = re.findall(r"kafka-topics\.sh --create (.*)", refused.stderr)
    assert refused.returncode == 1 and len(commands) == 9, refused.stderr
    for command in commands:
        name, partitions, *settings = shlex.split(command)[1::2]
        hookline.create_topic(name, int(partitions), **dict(setting.split("=") for setting in settings))
    use_every_client(hookline.start(), receiver)


@pytest.mark.parametrize(
    "resource, operation, words",
    [
        ("Group", "Read", "(?i)group authorization failed"),
        ("TransactionalId", "Write", "(?i)transactional ?id.*authoriz"),
    ],
)
def test_a_missing_acl_is_named_in_readiness(secured, resource, operation, words):
    await_unready(secured("PLAIN", without=[(resource, operation)]), words)


def test_a_producers_topic_that_may_not_be_read_is_named_in_readiness(secured):
    hookline = secured("PLAIN")
    hookline.create_topic(payroll := f"{hookline.name}.payroll")
    hookline.configure({"kafka": {"topics": [hookline.topic, payroll]}})
    await_unready(hookline, f"ACLs deny access to the topic {payroll}")
