"""The settings file as people save it, and `hookline check`."""

import select
import socket
import subprocess

from harness import BINARY, Api, run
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
