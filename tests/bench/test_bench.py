"""The workloads of `make bench`. Each fails if a delivery is lost or repeated, and never for being slow."""

import time

import pytest
from bench.rig import RUNS, Workload, cpu_seconds, medians, show
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import OffsetSpec

from harness import eventually
from harness.deployment import APART

pytestmark = pytest.mark.timeout(3600)
both_back_ends = pytest.mark.parametrize("backend", ["kafka", "embedded"])
COST = ("a second", "bare", "% of", "CPU", "peak")


@both_back_ends
def test_steady(deploy, load, backend):
    show(f"Steady, {backend}, one process", Workload(deploy, load, backend).throughput(120_000), *COST)


def test_steady_with_a_process_for_each_role(deploy, load):
    layout = {role: role for role in APART.values()}
    show(
        "Steady, kafka, a process for each role",
        Workload(deploy, load, "kafka", layout=layout).throughput(120_000),
        *COST,
    )


@both_back_ends
def test_latency(deploy, load, backend):
    workload = Workload(deploy, load, backend)
    for rate in 2000, 100:
        show(
            f"Publish to receipt at {rate} a second, {backend}",
            workload.medians(8 * rate, per_second=rate),
            "p50",
            "p99",
        )


def test_fan_out(deploy, load):
    show("One event to 50 webhooks, kafka", Workload(deploy, load, "kafka", each=50).throughput(2000), *COST)


def test_large_events(deploy, load):
    show("100 KiB events, kafka", Workload(deploy, load, "kafka").throughput(1500, size=100 << 10), *COST)


@pytest.mark.parametrize("webhooks", [1000, 10_000, 100_000])
def test_many_webhooks(deploy, load, webhooks):
    workload = Workload(deploy, load, "kafka", webhooks)
    idle = workload.hookline.processes["all"].memory_mib("VmRSS")
    show(f"{webhooks:,} webhooks, kafka", workload.throughput(100_000) | {"idle MiB": idle}, "idle", *COST)


def test_slow_https_endpoints(deploy, load):
    measured = Workload(deploy, load, "kafka", scheme="https").throughput(30_000, delay_ms=200)
    show("HTTPS endpoints that take 200 ms, kafka", measured, "most_in_flight", "connections", *COST)


def test_more_dispatchers(deploy, load):
    layout = {"front": "api,router,debouncer,ledger", "dispatcher-1": "dispatcher"}
    workload = Workload(deploy, load, "kafka", 1000, settings={"egress": {"max_in_flight": 40}}, layout=layout)
    show("1 dispatcher with 40 slots, answers in 200 ms", workload.medians(1000, delay_ms=200), "a second")
    for number in 2, 3, 4:
        workload.hookline.add(f"dispatcher-{number}", "dispatcher").await_ready()
    show("4 such dispatchers", workload.medians(4000, delay_ms=200), "a second")


def caught_up(hookline, group, topic):
    """Whether a group has committed its way past every record of a topic that is not written in transactions."""
    partitions = [
        TopicPartition(topic, number) for number in hookline.admin.list_topics(topic, 30).topics[topic].partitions
    ]
    ends = hookline.admin.list_offsets(dict.fromkeys(partitions, OffsetSpec.latest()))
    [committed] = hookline.admin.list_consumer_group_offsets(
        [ConsumerGroupTopicPartitions(f"{hookline.prefix}.{group}", partitions)]
    ).values()
    return sum(max(one.offset, 0) for one in committed.result().topic_partitions) == sum(
        end.result().offset for end in ends.values()
    )


@pytest.mark.parametrize(
    "what, group, topic",
    [("open debounce keys", "debouncer", "debounce"), ("waiting deliveries", "dispatcher", "deliveries")],
)
def test_growth(deploy, load, what, group, topic):
    """The cost of an event as the state grows to a million. Nothing settles, and each webhook's quota is used up."""
    held = (
        {"debounce": [{"types": ["t*"], "quiet": "1h", "max_wait": "1h"}]}
        if group == "debouncer"
        else {"limits": {"per_day": 1}}
    )
    workload = Workload(deploy, load, "kafka", settings=held, layout={"front": "api,router", group: group})
    hookline = workload.hookline
    if group == "dispatcher":
        load.run(workload.target, 100, workload.clients, workload.types)

    def add(count):
        def done():
            return caught_up(hookline, "router", hookline.topic) and caught_up(
                hookline, group, f"{hookline.prefix}.{topic}"
            )

        return workload.run(count, until=done, each=0)

    for size, filling in (100_000, 100_000), (1_000_000, 900_000 - 30_000 * RUNS):
        add(filling)
        show(
            f"One more event, with {size:,} {what}",
            medians([add(30_000) for _ in range(RUNS)]),
            f"CPU µs, {group}",
            f"peak MiB, {group}",
        )


@both_back_ends
def test_idle(deploy, backend):
    hookline, runs = (
        deploy(
            backend,
            {"kafka": {"partitions": 24}} if backend == "kafka" else {},
            layout={"all": "api,router,debouncer,dispatcher,ledger"},
        ),
        [],
    )
    process = hookline.processes["all"]
    for _ in range(RUNS):
        started = time.time()
        process.start()
        eventually(lambda: process.probe("/readyz")[0] == 200)
        ready = time.time() - started
        time.sleep(2)
        before = cpu_seconds(process.popen.pid)
        time.sleep(8)
        runs.append(
            {
                "ms until ready": 1000 * ready,
                "% of a core": (cpu_seconds(process.popen.pid) - before) * 100 / 8,
                "MiB": process.memory_mib("VmRSS"),
            }
        )
        process.stop()
    show(f"Idle, {backend}, one process", medians(runs), "")
