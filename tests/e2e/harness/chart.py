"""Renders the Helm chart with real Helm, and plays the kubelet for what comes out."""

import base64
import functools
import json
import re
import subprocess
import tomllib
from pathlib import Path

import yaml

from .api import Api
from .deployment import BINARY, clean_environment
from .services import ROOT, free_ports, tool
from .waiting import eventually

CHART = ROOT / "helm/hookline"
SCENARIOS = sorted((CHART / "ci").glob("*-values.yaml"))


def helm(*arguments, values=None):
    """`values` are laid over those of any file among the arguments."""
    command = [tool("helm"), *map(str, arguments), "--values", "-"]
    environment = clean_environment() | {"KUBECONFIG": "/dev/null"}
    return subprocess.run(
        command,
        input=json.dumps(values or {}, ensure_ascii=False),
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )


class Release:
    def __init__(self, scenario=None, values=None, *options, chart=CHART, name="hookline"):
        files = ["--values", CHART / f"ci/{scenario}-values.yaml"] if scenario else []
        rendered = helm("template", name, chart, "--namespace", "hooks", *files, *options, values=values)
        assert rendered.returncode == 0, rendered.stderr
        self.text = rendered.stdout
        self.objects = [one for one in yaml.safe_load_all(self.text) if one]

    def all(self, *kinds):
        """By component, or under `release` for what belongs to all of them."""
        found = [one for one in self.objects if one["kind"] in kinds]
        return {one["metadata"]["labels"].get("app.kubernetes.io/component", "release"): one for one in found}

    def named(self, kind, name):
        return next((one for one in self.objects if (one["kind"], one["metadata"]["name"]) == (kind, name)), None)

    @property
    def workloads(self):
        return self.all("Deployment", "StatefulSet")

    @property
    def pods(self):
        owners = self.all("Deployment", "StatefulSet", "Job")
        return {name: owner["spec"]["template"] for name, owner in owners.items()} | self.all("Pod")

    @property
    def settings(self):
        return tomllib.loads(self.all("ConfigMap")["release"]["data"]["hookline.toml"])


class Node:
    """Runs pods as local processes. Only three things are changed: mounts become folders, container ports become
    free ports on loopback, and a Service's address becomes that of a pod that it selects."""

    def __init__(self, directory, release, existing):
        """`existing` holds the data of the Secrets and ConfigMaps that the chart does not make, by name."""
        self.directory, self.release, self.existing, self.pods = directory, release, existing, []

    def data(self, kind, name):
        if not (made := self.release.named(kind, name)):
            return self.existing[name]
        decode = (lambda text: base64.b64decode(text).decode()) if kind == "Secret" else str
        return {key: decode(value) for key, value in made["data"].items()}

    def start(self, component, ordinal=0):
        self.pods.append(Pod(self, f"{component}-{ordinal}", self.release.pods[component]))
        return self.pods[-1]

    def start_workloads(self):
        workloads = self.release.workloads.items()
        pods = [self.start(name, n) for name, workload in workloads for n in range(workload["spec"]["replicas"])]
        for pod in pods:
            for probe in ["startupProbe", "livenessProbe", "readinessProbe"]:
                eventually(functools.partial(pod.passes, probe), 120, pod.log)
        return pods

    def resolve(self, name, port):
        service = self.release.named("Service", name)["spec"]
        target = next(one["targetPort"] for one in service["ports"] if one["port"] == port)
        selected = (pod for pod in self.pods if service["selector"].items() <= pod.labels.items())
        return next(pod.address(target) for pod in selected if pod.popen.poll() is None)

    def close(self):
        for pod in self.pods:
            pod.popen.kill()
            pod.popen.wait()


class Pod:
    def __init__(self, node, name, template):
        self.node, self.name, self.root = node, name, node.directory / name
        self.labels, self.spec = template["metadata"]["labels"], template["spec"]
        [self.container] = self.spec["containers"]
        self.ports = {port["containerPort"]: free_ports() for port in self.container.get("ports", [])}
        for mount in self.container["volumeMounts"]:
            self.mount(mount)
        assert self.container["command"] == ["hookline"]
        environment = clean_environment() | {"TMPDIR": self.localised("/tmp")} | self.environment()
        with (self.root / "log").open("wb") as log:
            command = [BINARY, *map(self.localised, self.container["args"])]
            self.popen = subprocess.Popen(command, env=environment, cwd=self.root, stdout=log, stderr=log)

    def localised(self, text):
        mounts = "|".join(re.escape(mount["mountPath"]) for mount in self.container["volumeMounts"])
        text = re.sub(rf'(^|(?<="))({mounts})', lambda path: f"{self.root}{path[0]}", text)
        text = re.sub(r"(?:0\.0\.0\.0|\[::\]):(\d+)", lambda port: f"127.0.0.1:{self.ports.get(int(port[1]), 0)}", text)
        return re.sub(r"^http://([a-z-]+):(\d+)$", lambda url: f"http://{self.node.resolve(url[1], int(url[2]))}", text)

    def mount(self, mount):
        folder = Path(f"{self.root}{mount['mountPath']}")
        folder.mkdir(parents=True, exist_ok=True)
        volume = next((one for one in self.spec["volumes"] if one["name"] == mount["name"]), {})
        for field, kind, name in [("configMap", "ConfigMap", "name"), ("secret", "Secret", "secretName")]:
            if source := volume.get(field):
                data = self.node.data(kind, source[name])
                for item in source.get("items") or [{"key": key, "path": key} for key in data]:
                    (folder / item["path"]).write_text(self.localised(data[item["key"]]))

    def environment(self):
        found = {}
        for variable in self.container["env"]:
            match variable.get("valueFrom"):
                case None:
                    value = self.localised(re.sub(r"\$\((\w+)\)", lambda name: found[name[1]], variable["value"]))
                case {"fieldRef": {"fieldPath": "metadata.name"}}:
                    value = self.name
                case {"secretKeyRef": {"name": name, "key": key, **rest}}:
                    data = self.node.data("Secret", name)
                    value = data.get(key, "") if rest.get("optional") else data[key]
                case unknown:
                    raise NotImplementedError(unknown)
            found[variable["name"]] = value
        return found

    def address(self, port_name):
        port = next(port["containerPort"] for port in self.container["ports"] if port["name"] == port_name)
        return f"127.0.0.1:{self.ports[port]}"

    def passes(self, probe):
        assert self.popen.poll() is None, f"{self.name} has exited:\n{self.log()}"
        get = self.container[probe]["httpGet"]
        try:
            return Api(self.address(get["port"]), None).raw("GET", get["path"])[0] == 200
        except ConnectionError:
            return False

    def log(self):
        return (self.root / "log").read_text(errors="replace")[-3000:]

    def wait(self, timeout=180):
        """Returns its exit status."""
        return self.popen.wait(timeout)

    def delete(self):
        self.popen.terminate()
        assert self.wait(self.spec["terminationGracePeriodSeconds"]) == 0, self.log()
