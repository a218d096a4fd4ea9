"""One release of the chart in the cluster, driven with real Helm and kubectl."""

import json
import subprocess
import time

from harness import Api, Client, eventually
from harness.chart import CHART
from harness.deployment import OPERATOR_KEY, merged
from harness.services import required, tool

NAME = "hookline"
TODAY = "today"
# Several installations share one small node, and the scheduler counts what each asks for.
SMALL = {
    "resources": {"requests": {"cpu": "10m", "memory": "64Mi"}},
    "debouncer": {"scratchSize": "256Mi"},
    "dispatcher": {"scratchSize": "256Mi"},
    "persistence": {"size": "1Gi"},
}


def kubectl(*arguments, input=None, check=True):
    command = [tool("kubectl"), *map(str, arguments)]
    ran = subprocess.run(command, input=input, capture_output=True, text=True, check=False)
    assert ran.returncode == 0 or not check, ran.stderr
    return ran.stdout


def calling_back():
    """The egress settings that let pods call the tests' receiver."""
    return {"allow_http": True, "allow_networks": [required("LISTEN_ADDRESS")]}


class Pod:
    def __init__(self, found):
        self.name, self.uid = found["metadata"]["name"], found["metadata"]["uid"]
        self.role = found["metadata"]["labels"]["app.kubernetes.io/component"]
        self.version = found["spec"]["containers"][0]["image"].split(":")[-1]
        self.is_leaving = "deletionTimestamp" in found["metadata"]
        self.status = found["status"]
        self.is_ready = {one["type"]: one["status"] for one in self.status.get("conditions", [])}.get("Ready") == "True"
        self.restarts = sum(one["restartCount"] for one in self.status.get("containerStatuses", []))

    def __repr__(self):
        return f"{self.name} ({self.version}, {self.status['phase']}, ready: {self.is_ready})"


class Installation:
    """`outside` is a Deployment that is never started. It has the keys, and on Kafka the topics and the database."""

    def __init__(self, namespace, outside, values):
        self.namespace, self.outside = namespace, outside
        usual = SMALL | {
            "image": {"repository": "localhost/hookline", "tag": TODAY, "pullPolicy": "Never"},
            "existingSecret": "keys",
            "service": {"type": "NodePort"},
            "config": {"kafka": outside.settings["kafka"]} if outside.backend == "kafka" else {},
        }
        self.values = merged(usual, values)
        keys = {"operator_key": OPERATOR_KEY, "encryption_keys": outside.settings["encryption_keys"][0]}
        if outside.backend == "kafka":
            keys["ledger_url"] = outside.settings["ledger"]["url"]
        self.kubectl("create", "secret", "generic", "keys", *(f"--from-literal={key}={keys[key]}" for key in keys))

    def kubectl(self, *arguments, **options):
        return kubectl("--namespace", self.namespace, *arguments, **options)

    def get(self, *what):
        return json.loads(self.kubectl("get", *what, "--output=json"))

    def helm(self, *arguments, input=None):
        command = [tool("helm"), "--namespace", self.namespace, *map(str, arguments)]
        return subprocess.run(command, input=input, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    def try_upgrade(self, changes=None, *options, chart=CHART):
        """Installs or upgrades, without waiting for pods. The changes are kept only if Helm succeeds."""
        values = merged(self.values, changes or {})
        ran = self.helm("upgrade", "--install", NAME, chart, "--values", "-", *options, input=json.dumps(values))
        if ran.returncode == 0:
            self.values = values
        return ran

    def apply(self, changes=None, *options, chart=CHART):
        ran = self.try_upgrade(changes, *options, chart=chart)
        assert ran.returncode == 0 and "would violate PodSecurity" not in ran.stdout, ran.stdout

    def install(self, release=None):
        """Today's chart and image, or a release's."""
        self.apply({"image": {"tag": str(release or TODAY)}}, chart=release.chart if release else CHART)
        self.await_rollout()
        node = self.get("nodes")["items"][0]["status"]["addresses"]
        host = next(address["address"] for address in node if address["type"] == "InternalIP")
        self.api = Api(f"{host}:{self.get('service', NAME)['spec']['ports'][0]['nodePort']}", OPERATOR_KEY)
        eventually(self.api_answers)
        return self

    def api_answers(self):
        try:
            return self.api.raw("POST", "/v1/clients:list", {})[0] == 200
        except ConnectionError:
            return False

    def pods(self, role=None):
        """Those of the workloads, or of one component."""
        pods = [Pod(found) for found in self.get("pods", f"--selector=app.kubernetes.io/instance={NAME}")["items"]]
        return [pod for pod in pods if (pod.role == role if role else pod.role not in ["setup", "test"])]

    def await_rollout(self):
        """Waits until only the wanted pods are left, all ready. Returns every list of pods that it saw meanwhile."""
        seen = []

        def is_done():
            time.sleep(0.5)
            workloads = self.get("deployments,statefulsets")["items"]
            seen.append(self.pods())
            is_serving = all(pod.is_ready and not pod.is_leaving for pod in seen[-1])
            is_whole = len(seen[-1]) == sum(workload["spec"]["replicas"] for workload in workloads)
            return is_serving and is_whole and all(map(is_up_to_date, workloads))

        eventually(is_done, 240, lambda: seen[-1])
        assert [pod for pods in seen for pod in pods if pod.restarts] == []
        return seen

    def test(self):
        tested = self.helm("test", NAME)
        assert tested.returncode == 0, tested.stdout

    def remove_pods(self):
        """At once, so that they neither outlive their topics nor slow the next test."""
        self.kubectl("delete", "deployments,statefulsets,jobs", "--all", "--wait=false")
        self.kubectl("delete", "pods", "--all", "--grace-period=1", "--wait=false")

    def client(self, id="acme"):
        return Client(self, self.api.post("/v1/clients", {"id": id})["id"])

    def publish(self, *events, **options):
        """On Kafka, a stock client writes them to the producers' topic."""
        if self.outside.backend == "kafka":
            self.outside.publish(*events, **options)
        else:
            self.api.post("/v1/events:batch", {"events": events})


def is_up_to_date(workload):
    status = workload["status"]
    is_observed = status.get("observedGeneration") == workload["metadata"]["generation"]
    return is_observed and status.get("updatedReplicas", 0) == workload["spec"]["replicas"]
