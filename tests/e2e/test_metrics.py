"""The metrics, and the dashboards and alerts that stand on them."""

import contextlib
import itertools
import re
import subprocess
import time
from string import Template

import yaml

from harness import eventually
from harness.chart import Release
from harness.observers import Prometheus, panels, scrape
from harness.services import ROOT, tool

RULES = (ROOT / "deploy/prometheus/alerts.yaml").read_text()
SETTINGS = {
    "limits": {"per_minute": 1_000_000},
    "debounce": [{"types": ["*.configUpdated"], "quiet": "1s", "max_wait": "2s"}],
}


def promtool(*arguments, input=None):
    ran = subprocess.run([tool("promtool"), *arguments], input=input, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr


def await_values(process, expected):
    def wrong():
        seen = scrape(process)
        return {series: seen.get(series) for series, value in expected.items() if seen.get(series) != value}

    eventually(lambda: not wrong(), what=wrong)


def test_each_alert_fires_and_stays_quiet_when_it_should_and_has_a_runbook_entry():
    tests = ROOT / "deploy/prometheus/alerts_test.yaml"
    promtool("check", "rules", tests.with_name("alerts.yaml"))
    promtool("test", "rules", tests)
    alerts = set(re.findall(r"- alert: (\w+)", RULES))
    assert set(re.findall(r"alertname: (\w+)\n", tests.read_text())) == alerts, "each must be seen to fire"
    assert set(re.findall(r"alertname: (\w+),.*exp_alerts: \[\]", tests.read_text())) == alerts, "and to stay quiet"
    assert set(re.findall(r"^### (Hookline\w+)$", (ROOT / "docs/operating.md").read_text(), re.MULTILINE)) == alerts


def test_each_alert_fires_for_its_own_installation_with_the_labels_that_route_it(tmp_path):
    """The same cases, with the chart's rules for two installations, and series that belong to one of them."""
    ours = {"namespace": "hooks", "service": "first-hookline-ops", "job": "hookline"}
    labels = ", ".join(f'{name}="{value}"' for name, value in ours.items())
    # All as text, or else `0x30` would be a number.
    suite = yaml.load((ROOT / "deploy/prometheus/alerts_test.yaml").read_text(), yaml.BaseLoader)
    suite["tests"] = [case for case in suite["tests"] if "input_series" in case and "namespace" not in str(case)]
    for case in suite["tests"]:
        for one in case["input_series"]:
            name, _, rest = one["series"].partition("{")
            one["series"] = f"{name}{{{labels}, {rest or '}'}"
        case["input_series"].append(
            {"series": 'hookline_build_info{namespace="hooks", service="second-hookline-ops"}', "values": "1x100"}
        )
        for expected in (alert for check in case["alert_rule_test"] for alert in check["exp_alerts"]):
            expected["exp_labels"] |= ours

    suite["rule_files"] = ["first.yaml", "second.yaml"]
    for name in ["first", "second"]:
        rules = Release("production", name=name).all("PrometheusRule")["release"]["spec"]
        rules["groups"][0]["name"] = name
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(rules))
    (tmp_path / "suite.yaml").write_text(yaml.safe_dump(suite))
    promtool("test", "rules", tmp_path / "suite.yaml")


def test_the_tempo_dashboard_asks_in_traceql_what_the_jaeger_one_asks():
    """The Jaeger one runs against a real Jaeger. No Tempo is run, so this one is held to it and to the grammar."""

    def parses(query):
        return subprocess.run([tool("traceql"), query], capture_output=True, check=False).returncode == 0

    searches = [pair for pair in zip(panels("traces"), panels("traces-tempo"), strict=True) if "targets" in pair[0]]
    assert len(searches) == 6 and not parses('{name=="POST" &&}')
    for jaeger, tempo in searches:
        [search], query = jaeger["targets"], tempo["targets"][0]["query"]
        forms = {"service": 'resource.service.name="{}"', "operation": 'name="{}"', "tags": "span.{}"}
        forms["minDuration"] = "duration>{}"
        conditions = [form.format(search[key]) for key, form in forms.items() if search.get(key)]
        assert (tempo["title"], query.strip("{}").split(" && ")) == (jaeger["title"], conditions)
        assert parses(query.replace("$slow", "1s")), query


def test_every_panel_is_described_and_takes_its_data_source_from_a_variable():
    assert panels()
    for panel in panels():
        assert panel["description"].endswith("."), panel["title"]
        assert "targets" not in panel or panel["datasource"]["uid"].startswith("${"), panel["title"]


def test_prometheus_has_data_for_every_dashboard_query_and_alert(start_kafka, receiver, tmp_path):
    layout = {"front": "api,ledger,router", "back": "debouncer,dispatcher"}
    hookline = start_kafka(SETTINGS, layout=layout)
    client = hookline.client()
    client.webhook(receiver.endpoint())
    client.webhook(receiver.endpoint(500), retry={"delays": ["1s"]})
    targets = [process.address("ops") for process in hookline.running()]
    queries = [target["expr"] for panel in panels() for target in panel.get("targets", []) if "expr" in target]
    variables = {"job": "hookline", "service": ".*", "__rate_interval": "1m"}
    elsewhere = [Template(query).substitute(variables, namespace="staging") for query in queries]
    queries = [Template(query).substitute(variables, namespace="production") for query in queries]
    # An alert has no data while all is well, so each of its selectors is asked for.
    queries += re.findall(r"hookline_\w+(?:\{[^}]*\})?", RULES)
    assert len(queries) > 60

    with contextlib.closing(Prometheus(tmp_path, {"production": targets})) as prometheus:

        def all_answered_under_load():
            client.publish(range(20))
            hookline.publish(*3 * [client.event({"id": 1}, "trip.configUpdated")], b"not an event")
            time.sleep(1)
            queries[:] = itertools.filterfalse(prometheus.query, queries)
            return not queries

        eventually(all_answered_under_load, 120, lambda: queries)
        assert prometheus.query("sum(hookline_partitions_owned)") == [8]
        assert list(filter(prometheus.query, elsewhere)) == [], "a dashboard shows another installation"

    scraped = [process.probe("/metrics")[1] for process in hookline.running()]
    for text in scraped:
        promtool("check", "metrics", input=text)
    documented = re.findall(r"^\| `(hookline_\w+)`", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE)
    assert set(re.findall(r"# TYPE (\w+)", "".join(scraped))) == set(documented)


def test_the_metrics_count_what_happened_and_say_what_is_waiting(start_embedded, receiver):
    hookline = start_embedded(SETTINGS)
    client, process = hookline.client(), hookline.processes["all"]
    client.webhook(receiver.endpoint(), eventTypes=["trip.*"])
    client.webhook(receiver.endpoint(500), eventTypes=["fails.*"], retry={"delays": ["3600s"]})
    capped = client.webhook(receiver.endpoint(), eventTypes=["capped.*"], limits={"perDay": 1})
    hookline.publish(*4 * [client.event({"id": 1}, "trip.configUpdated")], *2 * [client.event(id="twice")])
    client.publish(range(2), "fails.always")
    client.publish(range(4), "capped.daily")
    client.publish(range(3), "nobody.wants")
    expected = {
        "events_published_total": 15,
        "events_debounced_total": 4,
        "events_collapsed_total": 3,
        "bursts_settled_total": 1,
        "deliveries_created_total": 9,
        "events_received_total": 15,
        # Nobody wants Hookline's own event about the quota either.
        "events_unmatched_total": 4,
        'attempts_total{outcome="success"}': 3,
        'attempts_total{outcome="status"}': 2,
        'deliveries_ended_total{status="succeeded"}': 3,
        'deliveries_ended_total{status="duplicate"}': 1,
        'delivery_latency_seconds_count{path="debounced"}': 1,
        'consumer_lag{group="router"}': 0,
    }
    waiting = {
        'deliveries_waiting{reason="retry"}': 2,
        'deliveries_waiting{reason="daily_quota"}': 3,
        'deliveries_waiting{reason="dispatcher"}': 0,
        'oldest_due_age_seconds{reason="retry"}': 0,
        'webhooks_busy{state="failing"}': 1,
    }
    await_values(process, expected | waiting)
    eventually(lambda: scrape(process)['oldest_due_age_seconds{reason="daily_quota"}'] > 2)

    process.stop()
    hookline.start()
    await_values(process, waiting | {'restores_total{group="dispatcher"}': 1})
    assert eventually(lambda: scrape(process)['oldest_due_age_seconds{reason="daily_quota"}']) > 2

    hookline.api.delete(f"/v1/webhooks/{capped['id']}")
    gone = {'deliveries_waiting{reason="daily_quota"}': 0, 'oldest_due_age_seconds{reason="daily_quota"}': 0}
    await_values(process, gone | {'deliveries_ended_total{status="skipped"}': 3})


def test_a_flood_of_failures_is_counted_in_full_and_logged_in_part(start_kafka, receiver):
    hookline = start_kafka(SETTINGS, layout={"all": "api,router,dispatcher"})
    client = hookline.client()
    client.webhook(receiver.endpoint(500), retry={"delays": ["3600s"]})
    client.publish(range(300))
    hookline.publish(*300 * [b"not an event"])
    await_values(hookline.processes["all"], {"dead_letters_total": 300, 'attempts_total{outcome="status"}': 300})
    assert 20 <= hookline.logs().count("dead letter: ") <= 40
    assert 20 <= hookline.logs().count("an attempt failed") <= 40
