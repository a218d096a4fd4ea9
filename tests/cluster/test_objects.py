"""The API server judges every object of every sample of values, today's and the released ones."""

import json
from pathlib import Path

import pytest
import yaml
from cluster.installation import kubectl

from harness.chart import CHART, Release
from harness.releases import releases
from harness.services import tool

pytestmark = pytest.mark.xdist_group("crds")
CHARTS = {"today": CHART} | {str(release): release.chart for release in releases()}
SAMPLES = {f"{name}-{path.stem}": path for name in CHARTS for path in sorted(CHARTS[name].glob("ci/*-values.yaml"))}


@pytest.fixture(scope="module")
def crds():
    """Each project's own. One that the cluster has already is left as it is."""
    files = [Path(tool(f"{project}-crds.yaml")) for project in ["gateway-api", "keda", "prometheus-operator"]]
    existing = {one["metadata"]["name"] for one in json.loads(kubectl("get", "crds", "--output=json"))["items"]}
    wanted = [crd for file in files for crd in yaml.load_all(file.read_text(), yaml.CSafeLoader) if crd]
    missing = [crd for crd in wanted if crd["metadata"]["name"] not in existing]
    for crd in missing:
        kubectl("create", "--filename=-", input=json.dumps(crd))
        kubectl("wait", "--for=condition=Established", f"crd/{crd['metadata']['name']}")
    yield
    for crd in missing:
        kubectl("delete", "crd", crd["metadata"]["name"])


def submit(objects):
    listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": objects})
    kubectl("create", "--dry-run=server", "--validate=strict", "--warnings-as-errors", "--filename=-", input=listed)


def rendered(values, namespace):
    release = Release(None, None, "--values", values, "--namespace", namespace)
    # The API server admits a pod only if its service account exists.
    kubectl("create", "--filename=-", input=json.dumps(release.all("ServiceAccount")["release"]))
    return [one for one in release.objects if one is not release.all("ServiceAccount")["release"]]


@pytest.mark.parametrize("sample", SAMPLES)
def test_every_object_is_admitted_without_a_warning(crds, namespace, sample):
    submit(rendered(SAMPLES[sample], namespace))


def test_each_operators_schema_refuses_a_field_that_it_does_not_know(crds, namespace):
    objects = rendered(CHART / "ci/production-values.yaml", namespace)
    objects += Release("gateway", None, "--namespace", namespace).all("HTTPRoute").values()
    for kind in ["HTTPRoute", "PrometheusRule", "ScaledObject", "ServiceMonitor", "TriggerAuthentication"]:
        one = next(one for one in objects if one["kind"] == kind)
        with pytest.raises(AssertionError, match=r"unknown field .*misspelt"):
            submit([one | {"spec": one["spec"] | {"misspelt": 1}}])
