"""What was written against a released commit still works: scripts, settings, chart values and alert routes."""

import json
import re
import shutil

import pytest
import yaml

from harness import BINARY, run
from harness.chart import CHART, Release
from harness.releases import releases
from harness.services import ROOT

pytestmark = pytest.mark.parametrize("release", releases(), ids=str)


def command_line(binary, *command):
    """Every command, flag, variable and choice that the help shows, each with the command that it belongs to."""
    text = run(*command, "-h", binary=binary).stdout
    words = re.findall(r"^ +(?:(-\w), )?(--[\w-]+)|\[env: (\w+)", text, re.MULTILINE)
    choices = [word for listed in re.findall(r"\[possible\s+values:([^]]+)]", text) for word in listed.split(",")]
    found = {(*command, word.strip()) for word in [*(word for match in words for word in match), *choices] if word}
    listed = re.search(r"^Commands:\n((?: .*\n)+)", text, re.MULTILINE)
    for name in re.findall(r"^  (?!help\b)([a-z-]+)", listed[1], re.MULTILINE) if listed else []:
        found |= {(*command, name)} | command_line(binary, *command, name)
    return found


def test_todays_command_line_has_every_released_command_flag_and_variable(release):
    released = command_line(release.binary)
    assert {("serve", "HOOKLINE_ROLE"), ("webhooks", "create", "-H"), ("keys", "create", "publisher")} <= released
    assert released - command_line(BINARY) == set()


def test_the_released_command_line_manages_todays_server(hookline, receiver, release):
    def command(*arguments, **options):
        env = {"HOOKLINE_URL": hookline.api.url, "HOOKLINE_KEY": hookline.api.key}
        ran = run(*arguments, "--json", binary=release.binary, env=env, **options)
        assert ran.returncode == 0, ran.stderr
        return json.loads(ran.stdout)

    endpoint = receiver.endpoint()
    command("clients", "create", "acme", "--per-day", 100)
    assert command("clients", "update", "acme", "--name", "Acme")["name"] == "Acme"
    assert command("clients", "console-link", "acme")["url"]
    command("keys", "revoke", command("keys", "create", "--client", "acme")["id"])
    webhook = command("webhooks", "create", "--client", "acme", "--url", endpoint.url, "--event-types", "trip.*")
    id = webhook["id"]

    assert command("webhooks", "pause", id)["isActive"] is False
    command("publish", input='{"type": "trip.created", "accountId": "acme", "data": {"n": 1}}')
    [skipped] = hookline.api.await_deliveries(webhook, 1, status="SKIPPED")
    command("webhooks", "resume", id)
    assert command("webhooks", "replay", id)["count"] == 1
    hookline.api.await_deliveries(webhook, 1, status="SUCCEEDED")
    assert command("deliveries", "redeliver", skipped["id"])["success"]
    assert len(command("deliveries", "get", skipped["id"])["attempts"]) == 2 and endpoint.data() == [1, 1]
    assert [one["id"] for one in command("deliveries", "export", "--format", "json")] == [skipped["id"]]
    assert command("webhooks", "test", id)["success"]
    assert command("webhooks", "rotate-secret", id)["secretToken"] != webhook["secretToken"]
    assert command("webhooks", "update", id, "--per-minute", 60)["effectiveLimits"]["perMinute"] == 60
    assert command("webhooks", "usage", id)["health"] == "HEALTHY"

    counts = {group: len(command(group, "list")) for group in ["clients", "keys", "deliveries", "dead-letters"]}
    assert counts == {"clients": 1, "keys": 0, "deliveries": 2, "dead-letters": 0}
    assert command("audit", "list") and command("event-types", "list") == []
    command("reseal")
    command("webhooks", "delete", id)
    command("clients", "delete", "acme")
    assert command("smoke") == {"deliveredBy": "deployment"}


def test_the_released_examples_settings_and_dialects_are_accepted(release, tmp_path):
    files = sorted(release.source.glob("examples/*/hookline.toml"))
    assert files
    for file in files:
        checked = run("check", "--config", file, cwd=tmp_path, env={"HOOKLINE_DATA_DIR": str(tmp_path)})
        assert checked.returncode == 0, checked.stdout


def leaves(schema, definitions, prefix=""):
    """The path of every value that a JSON Schema lists."""
    schema = definitions[schema["$ref"].split("/")[-1]] if "$ref" in schema else schema
    inner = schema.get("properties", {})
    return {prefix}.union(*(leaves(value, definitions, f"{prefix}.{name}") for name, value in inner.items()))


@pytest.mark.parametrize(
    ("file", "names_in"),
    [
        ("docs/settings.md", lambda text: re.findall(r"^\| `([a-z_.]+)", text, re.MULTILINE)),
        ("docs/metrics.md", lambda text: re.findall(r"^\| `(\w+)` \| `(\S+)` \| (\w+)", text, re.MULTILINE)),
        (
            "docs/openapi.json",
            lambda text: [(p, m) for p, methods in json.loads(text)["paths"].items() for m in methods],
        ),
        ("deploy/prometheus/alerts.yaml", lambda text: re.findall(r"- alert: (\w+)", text)),
        ("helm/hookline/values.schema.json", lambda text: leaves(json.loads(text), json.loads(text)["definitions"])),
    ],
    ids=["settings", "metrics", "routes", "alerts", "values"],
)
def test_no_released_name_is_gone_from_a_reference(release, file, names_in):
    """Other tests hold these files to the binary and the chart."""
    released, todays = (set(names_in((root / file).read_text())) for root in [release.source, ROOT])
    assert len(released) > 10 and released - todays == set()


def fixed_parts(release):
    """Every object's name, and what Kubernetes lets no upgrade change."""
    fields = ["selector", "serviceName", "podManagementPolicy", "volumeClaimTemplates", "clusterIP"]
    return {
        (one["kind"], one["metadata"]["name"]): [one.get("spec", {}).get(field) for field in fields]
        for one in release.objects
    }


@pytest.mark.parametrize("defaults", ["todays", "released"])
def test_released_values_give_the_same_objects_with_todays_chart(release, tmp_path, defaults):
    """With `--reuse-values`, Helm gives today's templates the released defaults, which lack every newer value."""
    chart = shutil.copytree(CHART, tmp_path / "hookline")
    if defaults == "released":
        shutil.copy(release.chart / "values.yaml", chart)
    samples = sorted(release.chart.glob("ci/*-values.yaml"))
    assert samples
    for values in (yaml.safe_load(sample.read_text()) for sample in samples):
        before, after = Release(None, values, chart=release.chart), Release(None, values, chart=chart)
        assert fixed_parts(before).items() <= fixed_parts(after).items()
        assert "<no value>" not in after.text and "%!" not in after.text
