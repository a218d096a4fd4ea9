"""A fresh installation does its work."""

from urllib.parse import urlsplit

import pytest
from cluster.installation import calling_back
from standardwebhooks import Webhook

from harness import eventually, stays
from harness.waiting import clear_of_midnight

DEBOUNCE = [{"quiet": "3s", "max_wait": "60s"}]


def sidecar(command):
    script = f"trap exit TERM; {command} & wait"
    return {"name": "sidecar", "image": "docker.io/library/busybox:1.37", "command": ["sh", "-c", script]}


def test_a_stock_producers_events_arrive_debounced_limited_and_signed(prepare, receiver):
    clear_of_midnight(240)
    values = {"config": {"egress": calling_back(), "debounce": DEBOUNCE}, "networkPolicy": {"enabled": True}}
    hookline = prepare("kafka", values).install()
    client, (edits, paced, capped) = hookline.client(), (receiver.endpoint() for _ in range(3))
    webhooks = {
        edits: client.webhook(edits, eventTypes=["trip.configUpdated"]),
        paced: client.webhook(paced, eventTypes=["trip.created"], limits={"perMinute": 120}),
        capped: client.webhook(capped, eventTypes=["trip.created"], limits={"perDay": 5}),
    }
    hookline.publish(*(client.event({"id": 1, "n": n}, "trip.configUpdated") for n in range(20)))
    client.publish(range(20))

    times = [request.at for request in paced.wait(20)]
    assert sorted(paced.data()) == list(range(20))
    assert times[-1] - times[0] > 8, "120 a minute are two a second"
    assert hookline.api.await_deliveries(webhooks[edits], 1, success=True)[0]["collapsedCount"] == 20
    capped.wait(5)
    stays(lambda: edits.data() == [19] and len(capped.requests) == 5)
    for endpoint, webhook in webhooks.items():
        for request in endpoint.requests:
            Webhook(webhook["secretToken"]).verify(request.body, request.headers)


@pytest.mark.timeout(600)
@pytest.mark.parametrize("backend", ["embedded", "kafka"])
def test_helm_test_passes_twenty_times_in_a_row_under_the_default_egress_policy(prepare, backend):
    hookline = prepare(backend, {"replicaCount": 1}).install()
    for _ in range(20):
        hookline.test()
    assert hookline.api.pages("/v1/clients:list", "clients") == []


def test_a_pod_listens_on_every_address_that_it_has(prepare):
    """The node that the tests start gives a pod one of each family. Another cluster may give one."""
    hookline = prepare("embedded", {"sidecars": [sidecar("sleep 600")]}).install()
    [pod] = hookline.pods()
    for address in (one["ip"] for one in pod.status["podIPs"]):
        host = f"[{address}]" if ":" in address else address
        fetch = ["exec", pod.name, "--container=sidecar", "--", "wget", "-qO-"]
        assert hookline.kubectl(*fetch, f"http://{host}:9090/readyz") == "ok\n"
        assert '"openapi"' in hookline.kubectl(*fetch, f"http://{host}:8080/openapi.json")


def test_the_database_can_be_behind_a_sidecar(prepare):
    hookline = prepare("kafka", {"replicaCount": 1})
    database = urlsplit(hookline.outside.settings["ledger"]["url"])
    proxy = sidecar(f"nc -ll -p 6432 -e nc {database.hostname} {database.port}")
    through_it = database._replace(netloc="hookline@127.0.0.1:6432").geturl()
    hookline.values |= {role: {"sidecars": [proxy]} for role in ["api", "ledger", "setup"]}
    hookline.values["config"] |= {"ledger": {"url": through_it}}
    hookline.install().test()
    eventually(lambda: not hookline.pods("setup"))
