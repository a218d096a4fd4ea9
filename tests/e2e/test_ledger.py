"""The delivery log through an outage of its database, and after a rebuild."""

import contextlib
import subprocess
import tempfile
import time
from pathlib import Path

from harness import eventually, free_ports, run
from harness.deployment import TOGETHER
from harness.refusals import refused
from harness.services import ROOT

OUTAGE_SECONDS = 60


@contextlib.contextmanager
def own_postgres():
    """Gives `start`, which returns its URL, and `stop`."""
    with tempfile.TemporaryDirectory() as directory:
        # Under root the server runs as another user, who must be able to enter.
        Path(directory).chmod(0o755)
        port = str(free_ports())

        def script(*arguments):
            return subprocess.check_output([ROOT / "deploy/local/postgres.sh", *arguments], text=True).strip()

        try:
            yield lambda: script("start", directory, port), lambda: script("stop", directory)
        finally:
            script("stop", directory)


def fails_each_third_once():
    seen = set()

    def answer(request):
        is_first = request.id not in seen
        seen.add(request.id)
        return 500 if is_first and request.json["data"]["n"] % 3 == 0 else 200

    return answer


def whole_ledger(api, webhook):
    return (
        api.pages("/v1/webhook/deliveries:list", "deliveries", size=25),
        api.pages("/v1/deadLetters:list", "deadLetters"),
        api.get(f"/v1/webhooks/{webhook['id']}/usage"),
    )


def rebuild(hookline):
    rebuilt = run("ledger", "rebuild", "--config", hookline.config)
    assert rebuilt.returncode == 0, rebuilt.stderr


def test_deliveries_outlast_a_minute_without_postgres_and_the_log_catches_up_exactly(start_kafka, receiver):
    with own_postgres() as (start_postgres, stop_postgres):
        hookline = start_kafka({"ledger": {"url": start_postgres()}}, layout=TOGETHER)
        api, client, endpoint = hookline.api, hookline.client(), receiver.endpoint(fails_each_third_once())
        webhook = client.webhook(endpoint, retry={"delays": ["0.2s"]})
        client.publish(range(10))
        api.await_deliveries(webhook, 3)

        stop_postgres()
        back_at, count = time.monotonic() + OUTAGE_SECONDS, 10
        hookline.produce(b"not an event")
        with refused("UNAVAILABLE", "delivery log"):
            api.deliveries(webhook)
        assert api.put(f"/v1/webhooks/{webhook['id']}", {"name": "still managed"})["name"] == "still managed"
        while time.monotonic() < back_at:
            client.publish([count])
            eventually(lambda count=count: count in endpoint.data(), 20)
            count += 1
            time.sleep(0.5)
        assert hookline.processes["all"].probe("/healthz")[0] == 200

        start_postgres()
        hookline.processes["all"].await_ready()
        deliveries = api.await_deliveries(webhook, count, success=True)
        logged = [delivery["id"] for delivery in deliveries for _ in delivery["attempts"]]
        assert sorted(logged) == sorted(request.id for request in endpoint.requests)
        assert (len(deliveries), len(logged)) == (count, count + len(range(0, count, 3)))

        original = eventually(lambda: (ledger := whole_ledger(api, webhook))[1] and not ledger[2]["waiting"] and ledger)
        assert len(original[1]) == 1
        rebuild(hookline)
        assert whole_ledger(api, webhook) == original


def test_a_sqlite_ledger_that_was_lost_is_rebuilt_the_same(start_embedded, receiver):
    hookline, endpoint = start_embedded(), receiver.endpoint(fails_each_third_once())
    client = hookline.client()
    webhook = client.webhook(endpoint, retry={"delays": ["3600s"]}, limits={"perMinute": 60_000})
    client.publish(range(60))
    hookline.api.await_deliveries(webhook, 40, success=True)
    failed = hookline.api.await_deliveries(webhook, 20, success=False)
    hookline.api.post(f"/v1/webhook/deliveries/{failed[0]['id']}/redeliver")
    hookline.stop()
    # With no dispatcher, nothing more can happen between the two readings.
    reader = hookline.add("reader", "api").await_ready()
    original = whole_ledger(hookline.api, webhook)
    reader.stop()

    files = list((hookline.directory / "data").glob("ledger.sqlite*"))
    assert files and len(original[0]) == 60
    for file in files:
        file.unlink()
    rebuild(hookline)
    reader.start().await_ready()
    assert whole_ledger(hookline.api, webhook) == original
