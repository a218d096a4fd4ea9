"""The settings file as people save it, and `hookline check`."""

import json
import re
import select
import socket
import subprocess

import pytest

from harness import BINARY, Api, eventually, run
from harness.deployment import TOGETHER
from harness.saving import WAYS

CATALOGUE = '''
[event_types."trip.created"]
description = """Größe 😀
on two lines"""
'''


def test_the_settings_read_the_same_however_they_were_saved(deploy):
    hookline = deploy("embedded")
    text = hookline.config.read_text() + CATALOGUE
    for way, save in WAYS.items():
        hookline.config.write_bytes(save(text))
        [entry] = hookline.start().api.get("/v1/eventTypes")["eventTypes"]
        assert entry["description"] == "Größe 😀\non two lines", way
        hookline.kill()


def test_check_reports_every_problem_with_its_line_and_quotes_no_secret(tmp_path):
    config = tmp_path / "hookline.toml"
    config.write_text(
        'lisen = "127.0.0.1:0"\nencryption_keys = ["marker"]\ndefault_dialect = "moegoo"\n'
        'data_dir = "hookline.toml/data"\n[limits]\nper_minute = 0\n'
    )
    checked = run("check", "--config", config, env={"HOOKLINE_LEDGER__RETENTION": "soon", "HOOKLINE_PORT": "ignored"})
    assert checked.returncode == 1 and "found 6 problems" in checked.stderr, checked.stdout
    for words in [
        "line 1: unknown key `lisen`; did you mean `listen`?",
        "encryption_keys: key 1",
        "line 3: default_dialect",
        "data_dir: ",
        "line 6: limits.per_minute",
        "HOOKLINE_LEDGER__RETENTION",
    ]:
        assert words in checked.stdout
    assert "marker" not in checked.stdout + checked.stderr


def test_check_names_a_file_that_is_missing_or_in_a_legacy_code_page(tmp_path):
    config = tmp_path / "hookline.toml"
    assert "hookline.toml cannot be read" in run("check", "--config", config).stdout
    config.write_bytes("\n# Größe\n".encode("cp1252"))
    assert "line 2 is not valid UTF-8" in run("check", "--config", config).stdout


def test_check_changes_nothing(tmp_path):
    checked = run("check", cwd=tmp_path)
    assert (checked.returncode, checked.stdout, list(tmp_path.iterdir())) == (0, "settings: ok\n", [])


def test_check_covers_the_topics_and_the_database_together(deploy):
    hookline = deploy("kafka", layout=TOGETHER)
    before = run("check", "--config", hookline.config)
    assert before.returncode == 1 and f"{hookline.prefix}.registry" in before.stdout, before.stdout
    assert run("setup", "--config", hookline.config).returncode == 0
    after = run("check", "--config", hookline.config)
    assert (after.returncode, after.stdout) == (0, "settings: ok\nbroker and topics: ok\ndatabase: ok\n")

    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        ledger = {"url": f"postgres://hookline:marker@127.0.0.1:{refusing.getsockname()[1]}/none"}
        hookline.configure({"operator_key": None, "kafka": {"topics": [f"{hookline.name}.absent"]}, "ledger": ledger})
        broken = run("check", "--config", hookline.config)
    assert broken.returncode == 1 and broken.stdout.count("not ok") == 3, broken.stdout
    assert "operator_key" in broken.stdout and ".absent" in broken.stdout and "marker" not in broken.stdout


def test_setup_waits_for_a_database_only_when_told_to_and_never_for_a_mistake(deploy):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"postgres://hookline@127.0.0.1:{server.getsockname()[1]}/none"
        hookline = deploy("embedded", {"ledger": {"url": url}})

        def tries(*options):
            """The database hangs up on each connection."""
            count = 0
            with subprocess.Popen([BINARY, "setup", "--config", hookline.config, *options]) as setup:
                while setup.poll() is None:
                    if select.select([server], [], [], 0.05)[0]:
                        server.accept()[0].close()
                        count += 1
            assert setup.returncode == 1
            return count

        assert tries("--wait", "5s") > tries() == 1
        hookline.configure({"egress": {"deny_networks": ["pods"]}})
        assert tries("--wait", "1h") == 0


def test_the_unspecified_ipv6_address_listens_on_both_families(start_embedded):
    process = start_embedded({"listen": "[::]:0"}).processes["all"]
    port = process.address("api").rsplit(":", 1)[1]
    for host in ["127.0.0.1", "[::1]"]:
        assert Api(f"{host}:{port}", None).raw("GET", "/openapi.json")[0] == 200


NEARLY_RIGHT = {"HOOKLINE_KAFKA_BROKERS": "marker:9092", "HOOKLINE_KAFKA__TOPICS": "trips", "HOOKLINE_PORT": "tcp://x"}
WARNINGS = [
    "HOOKLINE_KAFKA_BROKERS is ignored; did you mean HOOKLINE_KAFKA__BROKERS?",
    "kafka.brokers is not set, so Hookline uses its embedded log and ignores HOOKLINE_KAFKA__TOPICS",
]


@pytest.mark.parametrize("command", ["check", "setup", "ledger rebuild"])
def test_a_command_warns_of_settings_that_it_ignores_and_still_runs(tmp_path, command):
    (tmp_path / "hookline.toml").write_text("not read")
    ran = run(*command.split(), cwd=tmp_path, env=NEARLY_RIGHT)
    assert ran.returncode == 0 and "marker" not in ran.stdout + ran.stderr, ran.stderr
    assert re.findall("^hookline: warning: (.*)", ran.stderr, re.MULTILINE) == [
        *WARNINGS,
        "hookline.toml in this folder is not read: give --config hookline.toml, or set HOOKLINE_CONFIG",
    ]


def test_check_says_which_file_and_back_end_it_uses(tmp_path):
    assert run("check", cwd=tmp_path).stderr == "Using no settings file, and the embedded log in hookline-data.\n"
    for name in ["hookline.toml", "other.toml"]:
        (tmp_path / name).write_text("")
    same = run("check", cwd=tmp_path, env={"HOOKLINE_CONFIG": str(tmp_path / "hookline.toml")})
    assert same.stderr == f"Using the settings file {tmp_path}/hookline.toml, and the embedded log in hookline-data.\n"
    other = run("check", "--config", "other.toml", cwd=tmp_path)
    assert "hookline.toml in this folder is not read, since the settings file is other.toml" in other.stderr


def test_serve_logs_what_it_uses_and_what_it_ignores(start_embedded):
    hookline = start_embedded(environment=NEARLY_RIGHT)
    lines = [json.loads(line) for line in hookline.logs().splitlines()]
    assert [line["message"] for line in lines if line["level"] == "WARN"] == WARNINGS
    using = f"Using the settings file {hookline.config}, and the embedded log in {hookline.settings['data_dir']}."
    assert using in [line["message"] for line in lines] and "marker" not in hookline.logs()


def test_a_command_that_calls_the_api_warns_of_a_misspelt_variable(start_embedded):
    api = start_embedded().api
    ran = run("clients", env={"HOOKLINE_URL": api.url, "HOOKLINE_API_KEY": api.key})
    assert "HOOKLINE_API_KEY is ignored; did you mean HOOKLINE_KEY?" in ran.stderr and api.key not in ran.stderr


def test_on_a_fresh_broker_a_misspelt_topic_comes_first_and_setup_takes_one_line(deploy):
    hookline = deploy("kafka", layout=TOGETHER)
    typo, pattern = hookline.topic.replace("trips", "tirps"), f"^{hookline.name}-orders"
    hookline.configure({"kafka": {"topics": [hookline.topic, typo, pattern]}, "ledger": None})

    def problems():
        return run("check", "--config", hookline.config).stdout.splitlines()[2:]

    eventually(lambda: len(problems()) == 2, what=problems)
    assert problems() == [
        f"  - the topic {typo} does not exist: create it, or take it out of kafka.topics; "
        f"did you mean `{hookline.topic}`?",
        f"  - Hookline's own topics, such as {hookline.prefix}.registry, do not exist yet: run `hookline setup`",
    ]
    remarks = run("check", "--config", hookline.config).stderr
    assert f"and Kafka at {hookline.settings['kafka']['brokers']}." in remarks
    assert f"no topic matches the pattern {pattern}" in remarks

    hookline.create_topic(f"{hookline.prefix}.events", 1)
    eventually(lambda: len(problems()) == 3, what=problems)
    _, wrong, missing = problems()
    assert "has 1 partitions and must have 4" in wrong
    assert "some of Hookline's own topics" in missing and missing.count(hookline.prefix) == 8


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('per_day = "500"', "limits.per_day: must be a number without quotes"),
        ("per_day = [500]", "limits.per_day: invalid type: it is a list, and must be a whole number"),
        ("per_day = -1", "limits.per_day: must be at least 1"),
        ("per_day =\u00a0500", "limits.per_day: column 10 holds the invisible character U+00A0, a no-break space"),
        ("per_day = \u201c500\u201d", "limits.per_day: the line has curly quotes"),
    ],
)
def test_a_mistake_is_told_in_the_users_words_with_its_file_line_and_key(tmp_path, line, words):
    (tmp_path / "hookline.toml").write_text(f"[limits]\n{line}\n")
    for command, stream in [("check", "stdout"), ("serve", "stderr")]:
        ran = run(command, "--config", "hookline.toml", cwd=tmp_path)
        said = getattr(ran, stream)
        assert ran.returncode == 1 and "hookline.toml, line 2: " in said and words in said, said
