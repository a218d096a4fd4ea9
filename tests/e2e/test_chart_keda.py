"""What the chart tells KEDA, which runs in another namespace and sees no pod's files."""

import base64

import pytest

from harness.chart import CHART, Release, helm

pytestmark = pytest.mark.xdist_group("chart-keda")
MOUNTED = {
    "extraVolumes": [
        {"name": "kafka", "secret": {"secretName": "user", "items": [{"key": "user.key", "path": "key"}]}}
    ],
    "extraVolumeMounts": [{"name": "kafka", "mountPath": "/kafka/"}],
}


def with_keda(kafka, keda=None, **values):
    return {"keda": {"enabled": True} | (keda or {}), "config": {"kafka": kafka}} | values


def triggers(release, role="router"):
    return release.all("ScaledObject")[role]["spec"]["triggers"]


def sign_in(release):
    """The parameters that KEDA would find: as values, or as the name and key of a Secret that the user brings."""
    [name] = {trigger["authenticationRef"]["name"] for trigger in triggers(release)}

    def resolve(ref):
        secret = release.named("Secret", ref["name"])
        return base64.b64decode(secret["data"][ref["key"]]).decode() if secret else (ref["name"], ref["key"])

    refs = release.named("TriggerAuthentication", name)["spec"]["secretTargetRef"]
    return {ref["parameter"]: resolve(ref) for ref in refs}


def test_every_trigger_names_a_topic_that_its_role_reads():
    release = Release("production", {"dispatcher": {"keda": {"enabled": True}}})
    topics = {
        role: [one["metadata"]["topic"] for one in triggers(release, role)] for role in release.all("ScaledObject")
    }
    assert topics == {
        "router": ["hooks.events", "hooks.settled", "trips", "billing.invoices"],
        "debouncer": ["hooks.debounce"],
        "dispatcher": ["hooks.deliveries"],
        "ledger": ["hooks.attempts", "hooks.dead-letters"],
    }


def test_a_broker_in_the_releases_namespace_is_named_in_full():
    addresses = {
        "kafka:9092": "kafka.hooks.svc:9092",
        "SSL://bootstrap": "bootstrap.hooks.svc:9092",
        "kafka-0.kafka-headless:9093": "kafka-0.kafka-headless.hooks.svc:9093",
        "c-pool-0.c-kafka-brokers:9092": "c-pool-0.c-kafka-brokers.hooks.svc:9092",
        "kafka.streams:9092": "kafka.streams:9092",
        "b-1.example.com:9096": "b-1.example.com:9096",
        "10.0.0.1:9092": "10.0.0.1:9092",
        "[fd00::1]:9092": "[fd00::1]:9092",
    }
    trigger = triggers(Release("minimal", with_keda({"brokers": list(addresses)})))[0]
    assert trigger["metadata"]["bootstrapServers"].split(",") == list(addresses.values())
    assert "authenticationRef" not in trigger


def test_keda_signs_in_with_a_password_from_either_place():
    usual = {"tls": "enable", "username": "hookline"}
    assert sign_in(Release("production")) == usual | {
        "sasl": "scram_sha512",
        "password": ("hookline", "kafka_password"),
    }
    from_values = Release("gateway", {"autoscaling": {"enabled": False}, "keda": {"enabled": True}})
    assert sign_in(from_values) == usual | {"sasl": "plaintext", "password": "not-a-real-password"}


def test_keda_gets_mounted_certificates_from_their_secret():
    client = {
        "security.protocol": "ssl",
        "ssl.ca.pem": "CA",
        "ssl.certificate.pem": "CERT",
        "ssl.key.location": "/kafka/key",
    }
    found = sign_in(Release("minimal", with_keda({"client": client}, **MOUNTED)))
    assert found == {"tls": "enable", "ca": "CA", "cert": "CERT", "key": ("user", "user.key")}


def test_keda_signs_in_with_oidc():
    oidc = {"token.endpoint.url": "https://issuer.test/token", "client.id": "id", "scope": "read write"}
    client = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanisms": "OAUTHBEARER", "sasl": {"oauthbearer": oidc}}
    secret = {"name": "HOOKLINE_KAFKA__CLIENT__SASL_OAUTHBEARER_CLIENT_SECRET_FILE", "value": "/kafka/key"}
    assert sign_in(Release("minimal", with_keda({"client": client}, extraEnv=[secret], **MOUNTED))) == {
        "sasl": "oauthbearer",
        "oauthTokenEndpointUri": "https://issuer.test/token",
        "username": "id",
        "password": ("user", "user.key"),
        "scopes": "read,write",
    }


def test_a_file_that_keda_cannot_be_given_is_named_in_the_notes():
    values = with_keda({"client": {"security.protocol": "SSL", "ssl.ca.location": "/elsewhere/ca.crt"}})
    options = ["--dry-run=client", "--values", CHART / "ci/minimal-values.yaml"]
    installed = helm("install", "hookline", CHART, *options, values=values)
    assert "for the router, since it cannot be given ssl.ca.pem" in installed.stdout, installed.stderr


def test_the_users_own_authentication_and_metadata_are_left_alone():
    own = {"authenticationRef": {"name": "mine"}, "metadata": {"topic": "trips", "bootstrapServers": "other:9092"}}
    release = Release("production", {"keda": own})
    [trigger] = triggers(release)
    assert trigger["authenticationRef"] == {"name": "mine"} and own["metadata"].items() <= trigger["metadata"].items()
    assert not release.all("TriggerAuthentication", "Secret")
