"""What real Helm makes of the chart. test_chart_runs.py runs it."""

import functools
import json
import re
import subprocess
import tomllib

import kubernetes_validate
import pytest
import yaml

from harness.chart import CHART, SCENARIOS, Release, helm
from harness.services import ROOT, tool

# One worker renders each scenario once.
pytestmark = pytest.mark.xdist_group("chart")

NAMES = [path.name.removesuffix("-values.yaml") for path in SCENARIOS]
KUBERNETES = ["1.27", "1.32", "1.37"]
# Their schemas come with their operators. `make cluster` validates them against those.
CUSTOM_KINDS = {"HTTPRoute", "PrometheusRule", "ScaledObject", "ServiceMonitor", "TriggerAuthentication"}
KAFKA = {"existingSecret": "hookline", "config": {"kafka": {"brokers": "kafka:9092"}}}


@functools.cache
def scenario(name, kubernetes=KUBERNETES[-1]):
    return Release(name, {"setup": {"sidecars": []}} if kubernetes == "1.27" else None, "--kube-version", kubernetes)


def variables(pod):
    return {variable["name"]: variable for variable in pod["spec"]["containers"][0]["env"]}


def secrets_of(pod):
    found = {name: one.get("valueFrom", {}).get("secretKeyRef") for name, one in variables(pod).items()}
    return {name.removeprefix("HOOKLINE_"): (ref["name"], ref["key"]) for name, ref in found.items() if ref}


@pytest.mark.parametrize("path", [CHART / "values.yaml", *SCENARIOS], ids=lambda path: path.stem)
def test_helm_lints_it(path):
    linted = helm("lint", "--strict", CHART, "--values", path)
    assert linted.returncode == 0 and "cannot work" not in linted.stderr, linted.stdout + linted.stderr


@pytest.mark.parametrize("kubernetes", KUBERNETES)
def test_the_manifests_are_strictly_valid(kubernetes):
    objects = [one for name in NAMES for one in scenario(name, kubernetes).objects if one["kind"] not in CUSTOM_KINDS]
    for one in objects:
        kubernetes_validate.validate(one, kubernetes, strict=True)
    assert {"Deployment", "StatefulSet", "Job", "Ingress", "NetworkPolicy"} <= {one["kind"] for one in objects}


@pytest.mark.parametrize("name", NAMES)
def test_kube_linter_finds_nothing(name, tmp_path):
    (tmp_path / "release.yaml").write_text(scenario(name).text)
    command = [tool("kube-linter"), "lint", "--fail-if-no-objects-found", tmp_path]
    linted = subprocess.run(command, capture_output=True, text=True, check=False)
    assert linted.returncode == 0, linted.stdout + linted.stderr


@pytest.mark.parametrize("name", NAMES)
def test_every_pod_is_hardened_and_gets_no_service_links(name):
    for pod in (pod["spec"] for pod in scenario(name).pods.values()):
        assert pod["enableServiceLinks"] is False and pod["automountServiceAccountToken"] is False
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert pod["containers"][0]["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }


@pytest.mark.parametrize("name", NAMES)
def test_rendering_twice_gives_the_same(name):
    assert Release(name, None, "--kube-version", KUBERNETES[-1]).text == scenario(name).text


def test_the_roles_with_transactions_keep_their_names():
    kinds = {name: workload["kind"] for name, workload in scenario("minimal").workloads.items()}
    assert {name for name in kinds if kinds[name] == "StatefulSet"} == {"debouncer", "dispatcher"}
    assert {name for name in kinds if kinds[name] == "Deployment"} == {"api", "router", "ledger"}
    assert scenario("minimal").pods["dispatcher"]["spec"]["terminationGracePeriodSeconds"] > 300


def test_each_role_gets_only_the_secrets_that_it_needs():
    release = scenario("production")
    needs = {name: set(secrets_of(pod)) - {"KAFKA__CLIENT__SASL_PASSWORD"} for name, pod in release.pods.items()}
    assert needs == {
        "api": {"OPERATOR_KEY", "ENCRYPTION_KEYS", "LEDGER__URL"},
        "router": set(),
        "debouncer": set(),
        "dispatcher": {"ENCRYPTION_KEYS"},
        "ledger": {"LEDGER__URL"},
        "setup": {"LEDGER__URL"},
        "test": {"KEY"},
    }
    assert secrets_of(release.pods["router"]) == {"KAFKA__CLIENT__SASL_PASSWORD": ("hookline", "kafka_password")}
    assert all(secret["metadata"]["name"].endswith("-keda") for secret in release.all("Secret").values())


def test_a_secret_from_the_values_is_only_in_a_secret():
    release = scenario("gateway")
    assert "not-a-real" not in release.text and "encryption_keys" not in release.settings
    assert set(secrets_of(release.pods["dispatcher"])) == {
        "ENCRYPTION_KEYS",
        "EGRESS__PROXY",
        "KAFKA__CLIENT__SASL_PASSWORD",
    }


def test_secrets_can_come_from_both_places():
    release = Release("minimal", {"config": {"ledger": {"url": "postgres://postgres/hookline"}}})
    secrets = secrets_of(release.pods["api"])
    assert release.named("Secret", secrets["LEDGER__URL"][0])
    assert secrets["OPERATOR_KEY"] == ("hookline", "operator_key") and not release.named("Secret", "hookline")


def test_the_setup_job_uses_only_what_exists_before_an_install():
    release = scenario("gateway")
    pod = release.pods["setup"]
    used = {("Secret", name) for name, _ in secrets_of(pod).values()}
    used |= {("ConfigMap", one["configMap"]["name"]) for one in pod["spec"]["volumes"] if "configMap" in one}
    used |= {("ServiceAccount", pod["spec"]["serviceAccountName"])}
    job = release.all("Job")["setup"]["metadata"]["annotations"]
    assert len(used) == 3
    for annotations in (release.named(*one)["metadata"]["annotations"] for one in used):
        assert annotations["helm.sh/hook"] == job["helm.sh/hook"]
        assert int(annotations["helm.sh/hook-weight"]) < int(job["helm.sh/hook-weight"])


@pytest.mark.parametrize(
    "change", [{"config": {"limits": {"per_day": 7}}}, {"config": {"operator_key": "new"}}, {"dialects": {"a": ""}}]
)
def test_a_change_of_settings_replaces_the_pods(change):
    before, after = (one.pods["api"]["metadata"] for one in [scenario("gateway"), Release("gateway", change)])
    assert before["annotations"] != after["annotations"]


def test_a_roles_values_are_laid_over_the_shared_ones():
    own_database = {"name": "HOOKLINE_LEDGER__URL", "valueFrom": {"secretKeyRef": {"name": "pg", "key": "uri"}}}
    values = {
        "replicaCount": 3,
        "resources": {"requests": {"memory": "1Gi"}},
        "extraEnv": [{"name": "RUST_LOG", "value": "warn"}, own_database],
        "podLabels": {"team": "platform"},
        "router": {"replicaCount": 0, "extraEnv": [{"name": "RUST_LOG", "value": "debug"}], "podLabels": {"a": "b"}},
        "ledger": {"podDisruptionBudget": {"enabled": False}},
    }
    release = Release("minimal", values)
    api, router = release.pods["api"], release.pods["router"]
    assert [release.workloads[name]["spec"]["replicas"] for name in ["api", "router"]] == [3, 0]
    assert [variables(pod)["RUST_LOG"]["value"] for pod in [api, router]] == ["warn", "debug"]
    assert {"team", "a"} <= set(router["metadata"]["labels"]) and "a" not in api["metadata"]["labels"]
    assert api["spec"]["containers"][0]["resources"] == values["resources"]
    assert secrets_of(api)["LEDGER__URL"] == ("pg", "uri")
    assert all(len(variables(pod)) == len(pod["spec"]["containers"][0]["env"]) for pod in [api, router])
    assert set(release.all("PodDisruptionBudget")) == {"api", "router", "debouncer", "dispatcher"}


def test_scaling_on_lag_is_capped_at_the_partitions():
    release = scenario("production")
    scalers = {name: one["spec"] for name, one in release.all("ScaledObject").items()}
    assert set(scalers) == {"router", "debouncer", "ledger"}
    for name, scaler in scalers.items():
        assert scaler["maxReplicaCount"] == 12 and "replicas" not in release.workloads[name]["spec"]
        assert scaler["triggers"][0]["metadata"]["consumerGroup"] == f"hooks.{name}"
        assert release.named(scaler["scaleTargetRef"]["kind"], scaler["scaleTargetRef"]["name"])
    assert set(release.all("HorizontalPodAutoscaler")) == {"api"}


def test_a_role_that_spills_keeps_to_its_scratch_disk_and_the_scheduler_knows_its_size():
    def disk(pod):
        volume = next(one for one in pod["spec"]["volumes"] if one["name"] == "data")
        request = pod["spec"]["containers"][0]["resources"].get("requests", {}).get("ephemeral-storage")
        return volume["emptyDir"]["sizeLimit"], request, variables(pod).get("HOOKLINE_SCRATCH_SIZE", {}).get("value")

    pods = Release("minimal", {"debouncer": {"scratchSize": "1.5G"}}).pods
    assert disk(pods["dispatcher"]) == ("20Gi", "20Gi", str(20 << 30))
    assert disk(pods["debouncer"]) == ("1.5G", "1.5G", "1500000000")
    assert disk(pods["router"]) == ("1Gi", None, None)
    assert disk(Release("embedded", {"persistence": {"enabled": False}}).pods["all"]) == ("2Gi", "2Gi", None)
    odd = Release("minimal", {"dispatcher": {"scratchSize": "0"}, "debouncer": {"scratchSize": "1Mi"}}).pods
    assert [disk(odd["dispatcher"]), disk(odd["debouncer"])] == [("0", None, None), ("1Mi", "1Mi", str(64 << 20))]
    # A request above the user's own limit would be refused.
    limited = Release("minimal", {"resources": {"limits": {"ephemeral-storage": "8Gi"}}})
    assert disk(limited.pods["dispatcher"])[1] is None


def test_a_sidecar_outlives_hookline_where_kubernetes_can_do_that():
    def sidecars(release, field):
        lists = {name: pod["spec"].get(field, []) for name, pod in release.pods.items()}
        return {name: one for name in lists for one in lists[name] if one["name"] != "hookline"}

    native = sidecars(scenario("argo"), "initContainers")
    assert set(native) == {"api", "ledger", "setup"} and native["api"]["restartPolicy"] == "Always"
    assert native["api"]["securityContext"]["allowPrivilegeEscalation"] is False
    plain = sidecars(scenario("argo", "1.27"), "containers")
    assert set(plain) == {"api", "ledger"} and "restartPolicy" not in plain["api"]
    refused = helm("template", CHART, "--kube-version", "1.28", "--values", CHART / "ci/argo-values.yaml")
    assert "set setup.sidecars to []" in refused.stderr


def test_a_gateway_can_be_told_of_http_2_and_of_slow_calls():
    release = scenario("gateway")
    assert release.named("Service", "hookline")["spec"]["ports"][0]["appProtocol"] == "kubernetes.io/h2c"
    assert release.all("HTTPRoute")["release"]["spec"]["rules"][0]["timeouts"] == {"request": "330s"}


def test_argo_cds_annotations_reach_the_setup_job_and_all_that_it_uses():
    release = Release("argo", {"networkPolicy": {"enabled": True}, "config": {"operator_key": "key"}})
    hooks = [one for one in release.objects if "argocd.argoproj.io/hook" in one["metadata"].get("annotations", {})]
    assert {one["kind"] for one in hooks} == {"ConfigMap", "Job", "NetworkPolicy", "Secret", "ServiceAccount"}
    assert {one["metadata"]["labels"]["app.kubernetes.io/component"] for one in hooks} == {"setup"}


def test_the_public_url_follows_the_ingress_or_the_route():
    assert {scenario(name).settings["public_url"] for name in ["production", "gateway"]} == {
        "https://hooks.example.com"
    }


def test_the_longest_release_name_gives_names_that_fit():
    names = [one["metadata"]["name"] for one in Release("minimal", name="r" * 53).workloads.values()]
    assert len(set(names)) == 5 and max(map(len, names)) <= 52


def test_the_chart_has_no_symbolic_link_for_flux_to_drop():
    assert [path for path in CHART.rglob("*") if path.is_symlink()] == []


def test_the_alerts_and_dashboards_are_the_repositorys():
    release = Release("production")
    alerts = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yaml").read_text())
    selector = 'namespace="hooks", service="hookline-ops"'
    installed = release.all("PrometheusRule")["release"]["spec"]
    for rule in installed["groups"][0]["rules"]:
        assert rule["expr"].count(selector) == rule["expr"].count("hookline_")
        rule["expr"] = rule["expr"].replace(f"{{{selector}}}", "").replace(f"{selector}, ", "")
    assert installed == alerts
    dashboards = [path.read_text() for path in (ROOT / "deploy/grafana/dashboards").glob("*.json")]
    assert dashboards and sorted(release.all("ConfigMap")["dashboards"]["data"].values()) == sorted(dashboards)


def test_the_chart_has_the_binarys_version():
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == version


def test_the_schema_has_exactly_the_documented_settings():
    """A unit test of the binary holds that page to the keys that it reads."""
    definitions = json.loads((CHART / "values.schema.json").read_text())["definitions"]

    def keys(schema, prefix=""):
        schema = definitions[schema["$ref"].split("/")[-1]] if "$ref" in schema else schema
        inner = [keys(value, f"{prefix}{name}.") for name, value in schema.get("properties", {}).items()]
        return set().union(*inner) or {prefix.rstrip(".")}

    rows = re.findall(r"^\| `([a-z_.]+?)(?:\.NAME)?` \|(.*)", (ROOT / "docs/settings.md").read_text(), re.MULTILINE)
    documented = {key for key, _ in rows} | {f"{key}_file" for key, text in rows if "| Secret." in text}
    assert keys(definitions["config"]) == documented | {"debounce", "event_types"}


@pytest.mark.parametrize(
    ("values", "fixes"),
    [
        ({"replicas": 2}, ["replicas"]),
        ({"dispatcher": {"replicaCuont": 2}}, ["replicaCuont"]),
        ({"config": {"kafka": {"borkers": "kafka:9092"}}}, ["borkers"]),
        ({"replicaCount": 2}, ["the embedded log has one pod: set config.kafka.brokers"]),
        (
            {"router": {"replicaCount": 2}, "config": {"kafka": {"topics": ["trips"]}}, "ingress": {"enabled": True}},
            ["router cannot be scaled", "config.kafka has no brokers", "set ingress.hosts[0].host"],
        ),
        (
            {"config": KAFKA["config"], "secretKeys": {"egressProxy": "proxy"}},
            ["the key operator_key", "the key encryption_keys", "the key ledger_url", "keys of no Secret"],
        ),
        (
            KAFKA | {"autoscaling": {"enabled": True, "minReplicas": 9}, "router": {"keda": {"enabled": True}}},
            ["set router.autoscaling.enabled or router.keda.enabled to false", "minReplicas is above"],
        ),
        (
            KAFKA | {"dispatcher": {"replicaCount": 25, "terminationGracePeriodSeconds": 30}},
            ["set dispatcher.replicaCount to at most 24", "set dispatcher.terminationGracePeriodSeconds above 35"],
        ),
        (
            KAFKA | {"config": KAFKA["config"] | {"ledger": {"url": "sqlite:x"}, "listen": "0.0.0.0:9090"}},
            ["a postgres:// URL", "the same port"],
        ),
        (
            {"extraRoots": {"pem": "x", "existingSecret": "ca"}, "httpRoute": {"enabled": True}},
            ["keep one of extraRoots.pem", "set httpRoute.parentRefs"],
        ),
        ({"extraEnv": [{"name": "HOOKLINE_KAFKA__BROKERS", "value": "kafka:9092"}]}, ["set config.kafka.brokers"]),
        (
            KAFKA | {"config": KAFKA["config"] | {"scratch_size": "1GiB"}},
            ["set dispatcher.scratchSize or debouncer.scratchSize"],
        ),
        (
            KAFKA | {"secretKeys": {"egressProxy": "proxy"}, "networkPolicy": {"enabled": True}},
            ["list it in networkPolicy.extraEgress"],
        ),
    ],
)
def test_values_that_cannot_work_are_refused_with_every_fix(values, fixes):
    refused = helm("template", CHART, values=values)
    assert refused.returncode != 0
    assert [fix for fix in fixes if fix not in refused.stderr] == [], refused.stderr
