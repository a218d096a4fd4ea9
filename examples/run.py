#!/usr/bin/env python3
"""Runs one example from end to end: Hookline, the folder's receiver, a webhook and the sample events.

Everything listens on loopback and is stopped afterwards. The bodies that the receiver verified go
to standard output, and the exit status says whether every event got through.
"""

import argparse
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).resolve().parent
HOOKLINE = os.environ.get("HOOKLINE_BIN", "hookline")
RUNNERS = {".mjs": ["node"], ".py": [sys.executable], ".go": ["go", "run"], ".java": ["java"]}
PATIENCE_SECONDS = 120


@dataclass(frozen=True)
class Api:
    url: str
    key: str

    def post(self, path: str, body: object) -> Any:
        request = urllib.request.Request(self.url + path, json.dumps(body).encode())
        request.add_header("Authorization", f"Bearer {self.key}")
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            sys.exit(f"POST {path}: {error.read().decode()}")

    def wait_for_events(self, count: int) -> list[Any]:
        """Gives the deliveries once that many events have arrived, alone or collapsed into another."""
        deliveries: list[Any] = []

        def have_arrived() -> bool:
            page = self.post("/v1/webhook/deliveries:list", {"pagination": {"pageSize": 500}})
            deliveries[:] = page.get("deliveries", [])
            for delivery in deliveries:
                if delivery["status"] not in ("PENDING", "SUCCEEDED"):
                    sys.exit(f"{delivery['eventType']} was not delivered: {delivery['error']}")
            return sum(max(1, each["collapsedCount"]) for each in deliveries if each["success"]) >= count

        wait_until(have_arrived, f"{count} events to arrive")
        return deliveries


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.1)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def locate(program: str) -> str:
    found = shutil.which(program)
    if found is None:
        sys.exit(f"{program} is not on PATH" + ("; HOOKLINE_BIN may name the binary" if program == HOOKLINE else ""))
    return os.path.abspath(found)


@contextmanager
def server(command: list[str], folder: Path, env: dict[str, str], port: int) -> Iterator[None]:
    """Runs a command for the length of the block, which starts once the port answers."""
    # A group of its own, because `go run` leaves the serving to a child.
    program = [locate(command[0]), *command[1:]]
    process = subprocess.Popen(program, cwd=folder, env=os.environ | env, start_new_session=True)

    def is_listening() -> bool:
        if process.poll() is not None:
            sys.exit(f"`{' '.join(command)}` stopped with status {process.returncode}")
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_until(is_listening, f"{command[0]} to listen")
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()


@contextmanager
def hookline(folder: Path, settings: dict[str, str]) -> Iterator[Api]:
    """Serves with the folder's hookline.toml, and data that is thrown away."""
    port, key = free_port(), secrets.token_urlsafe(32)
    with tempfile.TemporaryDirectory() as data:
        env = {
            "HOOKLINE_LISTEN": f"127.0.0.1:{port}",
            "HOOKLINE_OPS_LISTEN": f"127.0.0.1:{free_port()}",
            "HOOKLINE_DATA_DIR": data,
            "HOOKLINE_OPERATOR_KEY": key,
            "RUST_LOG": os.environ.get("RUST_LOG", "warn"),
        }
        with server([HOOKLINE, "serve", "--config", "hookline.toml"], folder, env | settings, port):
            yield Api(f"http://127.0.0.1:{port}", key)


@contextmanager
def webhook(api: Api, folder: Path, dialect: str | None = None) -> Iterator[None]:
    """Starts the folder's receiver, and subscribes it to every event of the folder's client."""
    client = api.post("/v1/clients", json.loads((folder / "client.json").read_bytes()))
    port = free_port()
    settings = {"clientId": client["id"], "endpointUrl": f"http://127.0.0.1:{port}/", "eventTypes": ["*"]}
    created = api.post("/v1/webhooks", settings | ({"dialect": dialect} if dialect else {}))

    source = next(folder.glob("[Rr]eceiver.*"), None)
    listen = [HOOKLINE, "listen", "--dialects-dir", "dialects", "--dialect", folder.name, "--port", str(port)]
    command = [*RUNNERS[source.suffix], source.name] if source else listen
    with server(command, folder, {"WEBHOOK_SECRET": created["secretToken"], "PORT": str(port)}, port):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", choices=sorted(path.parent.name for path in EXAMPLES.glob("*/events.jsonl")))
    parser.add_argument("--dialect", help="another of the folder's dialects, such as moego-keyed")
    args = parser.parse_args()
    folder = EXAMPLES / args.folder
    events = [json.loads(line) for line in (folder / "events.jsonl").read_bytes().splitlines() if line.strip()]

    with hookline(folder, {}) as api, webhook(api, folder, args.dialect):
        api.post("/v1/events:batch", {"events": events})
        deliveries = api.wait_for_events(len(events))
    print(f"{len(events)} events arrived in {len(deliveries)} deliveries.", file=sys.stderr)


if __name__ == "__main__":
    main()
