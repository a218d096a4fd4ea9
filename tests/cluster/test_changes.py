"""Changes of values that Kubernetes alone would handle badly."""

import re
import shlex

import pytest
from cluster.installation import NAME, kubectl

BAD_SETTING = {"config": {"ledger": {"retention": "a fortnight"}}}


@pytest.mark.parametrize("applying", ["--server-side=true", "--server-side=false"])
def test_turning_autoscaling_on_and_upgrading_again_keep_the_replicas(prepare, applying):
    """No node is allowed for the pods, since only the counts matter."""
    values = {"replicaCount": 3, "nodeSelector": {"hookline": "nowhere"}, "setup": {"enabled": False}}
    hookline = prepare("kafka", values)

    def counts():
        workloads = hookline.get("deployments,statefulsets")["items"]
        return {one["metadata"]["name"].removeprefix(f"{NAME}-"): one["spec"]["replicas"] for one in workloads}

    hookline.apply({}, applying)
    before = counts()
    hookline.apply({"autoscaling": {"enabled": True}}, applying)
    assert counts() == before and set(before.values()) == {3}

    # As an autoscaler would.
    hookline.kubectl("scale", f"deployment/{NAME}-api", f"statefulset/{NAME}-dispatcher", "--replicas=5")
    hookline.apply({"podLabels": {"changed": "yes"}}, applying)
    assert counts() == before | {"api": 5, "dispatcher": 5}

    take_it_back = ["--force-conflicts"] if applying.endswith("true") else []
    hookline.apply({"autoscaling": {"enabled": False}}, applying, *take_it_back)
    assert counts() == before


def test_a_change_to_the_volume_is_refused_with_a_fix_that_works(prepare):
    hookline = prepare("embedded").install()
    hookline.client()
    [pod] = hookline.pods()

    def refusal(persistence):
        ran = hookline.try_upgrade({"persistence": persistence})
        assert ran.returncode != 0
        return ran.stdout

    assert "cannot shrink: set persistence.size back to 1Gi" in refusal({"size": "500Mi"})
    assert "set persistence.storageClass back" in refusal({"storageClass": "fast"})
    assert "cannot move the data" in refusal({"existingClaim": "other"})
    hookline.apply({"persistence": {"size": "1024Mi"}})

    grow, orphan = re.findall(r"^ +kubectl (.*)$", refusal({"size": "2Gi"}), re.MULTILINE)
    volume_class = hookline.get("pvc", f"data-{NAME}-0")["spec"]["storageClassName"]
    # kind's class lets no volume grow.
    kubectl(*shlex.split(grow), check=hookline.get("storageclass", volume_class).get("allowVolumeExpansion", False))
    kubectl(*shlex.split(orphan))
    hookline.apply({"persistence": {"size": "2Gi"}})
    hookline.await_rollout()
    assert [one.uid for one in hookline.pods()] == [pod.uid]
    assert hookline.api.get("/v1/clients/acme")["id"] == "acme"


def test_a_bad_setting_stops_an_install_after_one_pod_and_helm_prints_it(prepare):
    hookline = prepare("kafka")
    ran = hookline.try_upgrade(BAD_SETTING)
    assert ran.returncode != 0 and "ledger.retention: " in ran.stdout, ran.stdout
    assert len(hookline.pods("setup")) == 1 and hookline.pods() == []


def test_a_bad_setting_leaves_the_embedded_logs_pod_running(prepare):
    hookline = prepare("embedded").install()
    [pod] = hookline.pods()
    for changes, named in [(BAD_SETTING, "ledger.retention: "), ({"extraRoots": {"pem": "x"}}, "egress.extra_roots: ")]:
        ran = hookline.try_upgrade(changes)
        assert ran.returncode != 0 and named in ran.stdout, ran.stdout
    assert [(one.uid, one.is_ready) for one in hookline.pods()] == [(pod.uid, True)]
