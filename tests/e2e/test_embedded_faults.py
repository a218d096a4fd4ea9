"""The embedded log keeps what it has acknowledged."""

import contextlib
import http.client
import itertools
import random
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import ApiError, eventually

UNLIMITED = {"perMinute": 10**6, "perDay": 10**6}


def test_kill_9_at_random_moments_loses_no_acknowledged_event(start_embedded, receiver):
    hookline, endpoint, moments = start_embedded(), receiver.endpoint(), random.Random(1)
    client, numbers, acknowledged = hookline.client(), itertools.count(), []
    client.webhook(endpoint, limits=UNLIMITED)

    def publish_until_it_dies(api):
        with contextlib.suppress(OSError, http.client.HTTPException):
            for n in itertools.islice(numbers, 10_000):
                api.post("/v1/events", client.event({"n": n}))
                acknowledged.append(n)

    for _ in range(10):
        with ThreadPoolExecutor() as pool:
            publishers = [pool.submit(publish_until_it_dies, hookline.api) for _ in range(4)]
            time.sleep(moments.choice([0.3, 3]) * moments.random())
            hookline.kill()
        [publisher.result() for publisher in publishers]
        hookline.start()

    assert len(acknowledged) > 100
    eventually(lambda: set(acknowledged) <= set(endpoint.data()))
    assert len({(request.id, request.body) for request in endpoint.requests}) == len(set(endpoint.data()))


def test_a_full_disk_gives_errors_and_no_corruption(deploy, receiver, small_disk):
    (folder, inside), endpoint = small_disk, receiver.endpoint()
    hookline = deploy("embedded", {"data_dir": str(folder)})
    process = hookline.processes["all"].start(inside).await_ready()
    client, acknowledged = hookline.client(), []
    webhook = client.webhook(endpoint, limits=UNLIMITED)
    subprocess.run([*inside, "fallocate", "--length", "20MiB", folder / "filler"], check=True)

    with pytest.raises(ApiError, match="UNAVAILABLE"):
        for n in range(1000):
            hookline.api.post("/v1/events", client.event({"n": n, "padding": "x" * 20_000}))
            acknowledged.append(n)
    assert acknowledged and "disk is full" in process.log() and process.probe("/healthz")[0] == 200

    subprocess.run([*inside, "rm", folder / "filler"], check=True)
    hookline.api.post("/v1/events", client.event({"n": "afterwards"}))
    hookline.api.await_deliveries(webhook, len(acknowledged) + 1, status="SUCCEEDED")
    assert set(endpoint.data()) == {*acknowledged, "afterwards"}
    process.stop()
    subprocess.run([*inside, "cp", "-r", folder, hookline.directory / "copy"], check=True)
    for name in "log.sqlite", "ledger.sqlite":
        with contextlib.closing(sqlite3.connect(hookline.directory / "copy" / name)) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
