"""Sets a workload up, runs it, and reads the meters."""

import contextlib
import json
import os
import sqlite3
import statistics
import subprocess
import time
from pathlib import Path

import psycopg

from harness import BINARY, eventually
from harness.certificates import authority
from harness.deployment import TOGETHER

RUNS = int(os.environ.get("RUNS", 3))
# The limiter stays on, with limits that are never reached.
LIFTED = {"per_minute": 10**9, "per_day": 4 * 10**9, "per_month": 4 * 10**9}
TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")


class Load:
    """The process that holds the receiver, the load and the bare loop."""

    def __init__(self, directory):
        root = authority("Benchmark")
        leaf, self.root = root.issue("127.0.0.1"), directory / "root.pem"
        for path, pem in [
            (self.root, root.pem),
            (directory / "leaf.pem", leaf.pem),
            (directory / "leaf.key", leaf.key_pem),
        ]:
            path.write_text(pem)
        command = [Path(BINARY).with_name("hookline-load"), directory / "leaf.pem", directory / "leaf.key"]
        self.popen = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.origins = {
            scheme: f"{scheme}://127.0.0.1:{port}" for scheme, port in json.loads(self.popen.stdout.readline()).items()
        }

    def ask(self, **command):
        print(json.dumps(command), file=self.popen.stdin, flush=True)
        return json.loads(self.popen.stdout.readline())

    def run(self, target, count, clients=1, types=("t",), size=1024, per_second=None, each=1, delay_ms=0):
        events = {"count": count, "bytes": size, "clients": clients, "types": types, "per_second": per_second}
        return self.ask(
            run={"events": events, "target": target, "expect": {"deliveries_each": each, "delay_ms": delay_ms}}
        )

    def bare_rate(self, count=150_000):
        """Long enough to span the machine's moods: from one second to the next, the rate can differ by half."""
        seen = self.run({"bare": {"url": self.origins["http"]}}, count)
        return count / (seen["ended"] - seen["started"])

    def close(self):
        self.popen.kill()
        self.popen.wait()


def cpu_seconds(pid):
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13])) / TICKS_PER_SECOND


def busy_seconds():
    """Of the whole machine."""
    user, nice, system, _, _, interrupts, soft = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + interrupts + soft) / TICKS_PER_SECOND


class Workload:
    """A deployment with `webhooks` webhooks. Each client has ten for ten types, or `each` that take every event."""

    def __init__(self, deploy, load, backend, webhooks=100, each=1, scheme="http", settings=None, layout=TOGETHER):
        self.load, self.each, self.delivered, self.ledger = load, each, 0, None
        self.clients, self.types = (webhooks // 10, [f"t{n}" for n in range(10)]) if each == 1 else (1, ["t"])
        # The receiver stands in for a collector: spans are sampled, made and exported, and then ignored.
        tracing = {
            "OTEL_TRACES_SAMPLER": "parentbased_traceidratio",
            "OTEL_TRACES_SAMPLER_ARG": "0.01",
            "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": f"{load.origins['http']}/traces",
        }
        usual = {"limits": LIFTED, "egress": {"extra_roots": str(load.root)}} | (
            {"kafka": {"partitions": 24}} if backend == "kafka" else {}
        )
        self.hookline = deploy(backend, usual, layout=layout, environment=tracing)
        self.hookline.configure(settings or {})
        self.api = self.hookline.start().api
        self.create("clients", [{"id": f"c{client}"} for client in range(self.clients)])
        wanted = [(client, kind) for kind in self.types * each for client in range(self.clients)]
        self.create(
            "webhooks",
            [
                {"clientId": f"c{client}", "eventTypes": [kind], "endpointUrl": f"{load.origins[scheme]}/{number}"}
                for number, (client, kind) in enumerate(wanted)
            ],
        )

    def create(self, resource, bodies):
        self.load.ask(post={"url": f"{self.api.url}/v1/{resource}", "key": self.api.key, "bodies": bodies})

    @property
    def target(self):
        if self.hookline.backend == "kafka":
            return {"kafka": {"brokers": self.hookline.settings["kafka"]["brokers"], "topic": self.hookline.topic}}
        return {"api": {"url": f"{self.api.url}/v1/events", "key": self.api.key}}

    def meters(self):
        processes = {process.name: process.popen.pid for process in self.hookline.running()}
        return {name: cpu_seconds(pid) for name, pid in (processes | {"load": self.load.popen.pid}).items()} | {
            "machine": busy_seconds()
        }

    def run(self, count, until=None, **options):
        """The clock stops when the ledger shows every delivery as succeeded, or when `until()` holds."""
        options = {"clients": self.clients, "types": self.types, "each": self.each} | options
        before, units = self.meters(), count * max(options["each"], 1)
        seen = self.load.run(self.target, count, **options)
        self.delivered += count * options["each"]
        eventually(until or (lambda: self.succeeded() >= self.delivered), 900)
        seconds, after = time.time() - seen["started"], self.meters()
        assert seen["repeats"] == 0
        cpu = {f"CPU µs, {name}": (after[name] - before[name]) * 1e6 / units for name in after}
        memory = {f"peak MiB, {process.name}": process.memory_mib() for process in self.hookline.running()}
        return seen | {"a second": units / seconds} | cpu | memory

    def succeeded(self):
        """From the ledger's hourly sums, which are written in the same transaction as the deliveries."""
        if self.ledger is None:
            url = self.hookline.settings.get("ledger", {}).get("url")
            opened = (
                psycopg.connect(url, autocommit=True)
                if url
                else sqlite3.connect(self.hookline.directory / "data/ledger.sqlite")
            )
            self.ledger = self.hookline.cleanup.enter_context(contextlib.closing(opened))
        return self.ledger.execute("SELECT coalesce(sum(succeeded), 0) FROM activity").fetchall()[0][0]

    def medians(self, count, warm_up=None, **options):
        """The first batches on a new partition are slow, and the broker's compiler needs time too."""
        self.run(warm_up or count // 4, **options)
        return medians([self.run(count, **options) for _ in range(RUNS)])

    def throughput(self, count, **options):
        """A shared machine's speed drifts within minutes, so each run is set against the bare loops around it."""
        self.run(count // 2, **options)
        runs, after = [], self.load.bare_rate()
        for _ in range(RUNS):
            before, run, after = after, self.run(count, **options), self.load.bare_rate()
            bare = (before + after) / 2
            runs.append({"bare loop, a second": bare, "% of the bare loop": 100 * run["a second"] / bare} | run)
        return medians(runs)


def medians(runs):
    return {name: statistics.median(run[name] for run in runs) for name, value in runs[0].items() if value is not None}


def show(title, measured, *starts):
    """Prints the figures whose names start with one of `starts`."""
    print(f"\n{title}")
    for name, value in measured.items():
        if name.startswith(starts):
            print(f"  {name:<28}{value:>12,.{1 if value < 1000 else 0}f}", flush=True)
