"""Runs the chart's own commands, variables, files and probes, so that it cannot drift from the binary."""

import collections
import contextlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Api, Receiver, eventually, run
from harness.certificates import authority
from harness.chart import CHART, Node, Release
from harness.observers import scrape
from harness.services import ROOT

KEYS = {"operator_key": "operator-key-of-the-chart", "encryption_keys": "A" * 43 + "="}
LOOPBACK = {"allow_http": True, "allow_networks": ["127.0.0.0/8"]}


@pytest.fixture
def install(tmp_path):
    nodes = []

    def install(release, **existing):
        nodes.append(Node(tmp_path, release, existing))
        return nodes[-1]

    yield install
    for node in nodes:
        node.close()


@pytest.fixture
def outside(deploy):
    """A prefix, a producers' topic and a database, with nothing started."""
    return deploy("kafka")


def api_of(node):
    return Api(node.resolve("hookline", 8080), KEYS["operator_key"])


def completes(pod):
    assert pod.wait() == 0, pod.log()
    return pod.log()


def test_the_workloads_deliver_an_event_from_kafka(install, outside, receiver):
    config = {
        "kafka": outside.settings["kafka"],
        "egress": LOOPBACK,
        "debounce": [{"types": ["trip.*"], "quiet": "1s", "max_wait": "5s"}],
    }
    # What Kubernetes would inject, were service links on.
    link = f"tcp://127.0.0.1:{receiver.port}"
    links = [{"name": f"HOOKLINE_{name}", "value": link} for name in ["PORT", "METRICS_PORT", "OPS_PORT"]]
    values = {"config": config, "extraEnv": links, "replicaCount": 1, "dispatcher": {"replicaCount": 2}}
    node = install(Release("minimal", values), hookline=KEYS | {"ledger_url": outside.settings["ledger"]["url"]})
    completes(node.start("setup"))
    pods = node.start_workloads()

    api, endpoint = api_of(node), receiver.endpoint()
    api.post("/v1/clients", {"id": "acme"})
    webhook = api.post("/v1/webhooks", {"clientId": "acme", "endpointUrl": endpoint.url, "eventTypes": ["*"]})
    outside.publish({"type": "trip.saved", "accountId": "acme", "data": {"id": 1}})
    assert endpoint.wait(1)[0].json["data"] == {"id": 1}
    assert api.await_deliveries(webhook, 1, success=True)[0]["collapsedCount"] == 1

    assert "The deployment delivered an event" in completes(node.start("test"))
    assert [client["id"] for client in api.pages("/v1/clients:list", "clients")] == ["acme"]
    groups = {group.group_id for group in outside.admin.list_consumer_groups().result(60).valid}
    scalers = Release("minimal", values | {"keda": {"enabled": True}}).all("ScaledObject").values()
    watched = collections.defaultdict(set)
    for trigger in (trigger["metadata"] for scaler in scalers for trigger in scaler["spec"]["triggers"]):
        watched[trigger["consumerGroup"]].add(trigger["topic"])
    assert len(watched) == 4 and set(watched) <= groups
    for group, described in outside.admin.describe_consumer_groups(list(watched)).items():
        members = described.result(60).members
        assert {one.topic for member in members for one in member.assignment.topic_partitions} == watched[group]
    for pod in pods:
        pod.delete()


def test_helm_test_passes_under_the_default_egress_policy_and_cleans_up(install):
    strict = {"limits": {"max_webhooks": 0}, "default_dialect": "moego", "event_types": {"a.b": {"description": "A."}}}
    node = install(Release("embedded", {"config": strict}), hookline=KEYS)
    node.start_workloads()
    report = completes(node.start("test"))
    assert "passed through the deployment" in report and "Its signature verified" in report
    assert api_of(node).pages("/v1/clients:list", "clients") == []


def test_the_smoke_test_fails_without_a_dispatcher_and_cleans_up(start_embedded):
    hookline = start_embedded(layout={"most": "api,router,ledger"})
    ran = run("smoke", "--api-url", hookline.api.url, "--timeout", "2s", env={"HOOKLINE_KEY": hookline.api.key})
    assert ran.returncode == 1 and "was not through" in ran.stderr
    assert hookline.api.pages("/v1/clients:list", "clients") == []


def test_the_smoke_test_waits_for_a_ledger_that_has_no_tables_yet(start_kafka):
    hookline = start_kafka(layout={"most": "api,router,dispatcher"})

    def smoke(patience):
        return run(
            "smoke", "--api-url", hookline.api.url, "--timeout", patience, env={"HOOKLINE_KEY": hookline.api.key}
        )

    assert "was not through after 5s: UNAVAILABLE: the delivery log is unavailable" in smoke("5s").stderr
    with ThreadPoolExecutor() as pool:
        faults = scrape(hookline.processes["most"])['api_faults_total{status="unavailable"}']
        waiting = pool.submit(smoke, "90s")
        eventually(lambda: scrape(hookline.processes["most"])['api_faults_total{status="unavailable"}'] > faults + 1)
        hookline.add("ledger", "ledger")
    assert waiting.result().returncode == 0, waiting.result().stderr


def test_mounted_roots_and_dialects_are_used(install):
    other, ours = authority("other"), authority("ours")
    values = {
        "config": {"egress": {"allow_networks": ["127.0.0.0/8"]}},
        "extraRoots": {"existingConfigMap": "ca"},
        "dialects": {"ours": (ROOT / "services/lib/dialect/dialects/standard.toml").read_text()},
    }
    node = install(Release("embedded", values), hookline=KEYS, ca={"ca.crt": other.pem + ours.pem})
    node.start_workloads()
    with contextlib.closing(Receiver(tls=ours.issue("127.0.0.1").server())) as receiver:
        api, url = api_of(node), receiver.endpoint().url
        api.post("/v1/clients", {"id": "acme", "dialect": "ours"})
        webhook = api.post("/v1/webhooks", {"clientId": "acme", "endpointUrl": url, "eventTypes": ["*"]})
        delivery = api.post(f"/v1/webhooks/{webhook['id']}/test", {})
    assert delivery["success"], delivery["error"]


def test_bad_roots_stop_the_start(install):
    pod = install(Release("embedded", {"extraRoots": {"pem": "not a certificate"}}), hookline=KEYS).start("all")
    assert pod.wait() == 1 and "egress.extra_roots" in pod.log()


def test_every_setting_can_be_given_under_config(install, outside, receiver):
    mock = f"127.0.0.1:{receiver.port}"
    limits = {"max_webhooks": 3, "per_minute": 60, "per_day": 50_000, "per_month": 20_000_000, "concurrency": 2}
    plain = {
        "listen": "0.0.0.0:8000",
        "ops_listen": "0.0.0.0:9000",
        "public_url": "https://hooks.example.com",
        "data_dir": "/data",
        "console": {"trace_url": "https://jaeger.example.com/trace/{trace_id}"},
        "default_dialect": "ours",
        "dialects_dir": "dialects",
        "kafka": outside.settings["kafka"] | {"replication_factor": 1, "client": {"linger.ms": 5}},
        "ledger": {"retention": "2d"},
        "egress": LOOPBACK
        | {"extra_roots": "/ca/ca.pem", "name_servers": [mock], "max_in_flight": 64, "deny_networks": ["::/0"]},
        "limits": limits,
        "plans": {"free plan": {"max_webhooks": 0}},
        "debounce": [{"types": ["a.*"], "quiet": "1s", "max_wait": "2s", "subject": "/a/id"}],
        "event_types": {
            "a.b": {"description": 'Says "é" <b>\\\n😀', "example": '{"a":[7]}', "thin": ["a"], "link": "{{ data.a }}"}
        },
    }
    config = plain | {
        "instance": "east",
        "operator_key": KEYS["operator_key"],
        "encryption_keys": [KEYS["encryption_keys"], "B" * 42 + "A="],
        "ledger": plain["ledger"] | outside.settings["ledger"],
        "egress": plain["egress"] | {"proxy": f"http://{mock}"},
    }
    values = {
        "config": config,
        "dialects": {"ours": (ROOT / "services/lib/dialect/dialects/standard.toml").read_text()},
        "extraVolumes": [{"name": "ca", "secret": {"secretName": "ca"}}],
        "extraVolumeMounts": [{"name": "ca", "mountPath": "/ca"}],
    }
    release = Release(None, values)
    assert json.dumps(release.settings, sort_keys=True) == json.dumps(plain, sort_keys=True)

    node = install(release, ca={"ca.pem": authority("ours").pem})
    for pod in [node.start("api"), node.start("dispatcher")]:
        eventually(lambda pod=pod: pod.passes("readinessProbe"), 120, pod.log)
        assert pod.environment()["HOOKLINE_INSTANCE"] == f"east-{pod.name}"
    assert api_of(node).post("/v1/clients", {"id": "acme"})["effectiveLimits"]["perMonth"] == 20_000_000


def test_the_binary_knows_every_key_of_the_schema(tmp_path):
    config = json.loads((CHART / "values.schema.json").read_text())["definitions"]["config"]["properties"]
    keys = [f"{name}.{key}" for name, table in config.items() for key in table.get("properties", [])]
    keys += [name for name, table in config.items() if table.get("type") != "object" and "$ref" not in table]
    # No setting is a float, so each key that is known gets a complaint about its value, and nothing starts.
    (tmp_path / "hookline.toml").write_text("".join(f"{key} = 0.5\n" for key in [*keys, "not_a_key"]))
    complaints = run("serve", "--config", tmp_path / "hookline.toml").stderr
    assert complaints.count("unknown key") == 1 and "unknown key `not_a_key`" in complaints, complaints
