"""What an operator does to a running installation, while events and calls keep coming."""

import pytest
from cluster.installation import NAME, TODAY, calling_back
from cluster.load import SETTINGS, Load

from harness import eventually
from harness.chart import CHART
from harness.releases import releases

ROLES = {"api", "router", "debouncer", "dispatcher", "ledger"}
pytestmark = pytest.mark.parametrize("release", releases(), ids=str)


def roles_in_two_versions(snapshots):
    """Those that at some moment had a ready replica of each version."""

    def versions(pods, role):
        return {pod.version for pod in pods if pod.role == role and pod.is_ready}

    return {role for pods in snapshots for role in ROLES if len(versions(pods, role)) == 2}


@pytest.mark.timeout(900)
def test_upgrading_scaling_deleting_pods_and_rolling_back_lose_nothing_and_fail_no_call(prepare, receiver, release):
    hookline = prepare("kafka", {"config": SETTINGS | {"egress": calling_back()}}).install(release)
    load = Load(hookline, receiver)

    def under_load(step, *arguments, may_repeat=False):
        """Returns the pods that were seen until all had settled."""
        repeats_before = load.repeats()
        with load.running():
            step(*arguments)
            snapshots = hookline.await_rollout()
        load.await_all()
        print(f"{arguments}: so far {len(load.published)} events, {3 * load.calls} calls, {load.repeats()} repeats")
        assert load.failed_calls == []
        assert may_repeat or load.repeats() == repeats_before
        return snapshots

    def roll_back(revision):
        rolled = hookline.helm("rollback", NAME, revision)
        assert rolled.returncode == 0, rolled.stdout

    assert roles_in_two_versions(under_load(hookline.apply, {"image": {"tag": TODAY}})) == ROLES
    assert {pod.version for pod in hookline.pods()} == {TODAY}
    hookline.test()

    for count in [4, 1]:
        under_load(hookline.apply, {"dispatcher": {"replicaCount": count}})
        assert len(hookline.pods("dispatcher")) == count

    under_load(hookline.kubectl, "delete", "pod", *(hookline.pods(role)[0].name for role in sorted(ROLES)))
    forced = [f"{NAME}-dispatcher-0", "--force", "--grace-period=0"]
    under_load(hookline.kubectl, "delete", "pod", *forced, may_repeat=True)

    under_load(roll_back, 1)
    assert {pod.version for pod in hookline.pods()} == {str(release)}


def test_the_embedded_log_keeps_a_waiting_retry_through_an_upgrade_that_reuses_its_values(prepare, receiver, release):
    hookline = prepare("embedded", {"config": {"egress": calling_back()}}).install(release)
    client, endpoint = hookline.client(), receiver.endpoint(503)
    webhook = client.webhook(endpoint, retry={"delays": 100 * ["2s"]})
    client.publish([1])
    endpoint.wait(1)

    upgraded = hookline.helm("upgrade", NAME, CHART, "--reuse-values", f"--set=image.tag={TODAY}")
    assert upgraded.returncode == 0, upgraded.stdout
    hookline.await_rollout()
    assert [pod.version for pod in hookline.pods()] == [TODAY]
    endpoint.answer = 200
    eventually(hookline.api_answers)
    [delivery] = hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")
    assert [request.id for request in endpoint.requests] == len(delivery["attempts"]) * [delivery["id"]]
    hookline.test()
