"""The commands that call the API."""

import contextlib
import csv
import io
import json
import os
import pty
import re
import socket
import subprocess
import threading

import pytest

from harness import BINARY, Answer, Deployment, eventually, run
from harness.deployment import TOGETHER, clean_environment
from harness.saving import WAYS

pytestmark = pytest.mark.xdist_group("cli")


class Shell:
    def __init__(self, api):
        self.env = {"HOOKLINE_URL": api.url, "HOOKLINE_KEY": api.key}

    def ok(self, *arguments, **options):
        ran = run(*arguments, env=self.env, **options)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    def json(self, *arguments, **options):
        return json.loads(self.ok(*arguments, "--json", **options))

    def fails(self, *arguments, env=None, **options):
        ran = run(*arguments, env=self.env | (env or {}), **options)
        assert ran.returncode in (1, 2), ran
        return ran.stderr

    @contextlib.contextmanager
    def running(self, *arguments, **options):
        options = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE) | options
        with subprocess.Popen(
            [BINARY, *arguments], env=clean_environment() | self.env, text=True, **options
        ) as process:
            try:
                yield process
            finally:
                process.kill()


@pytest.fixture(scope="module")
def hookline(tmp_path_factory):
    """The commands cannot tell one back end from the other."""
    settings = {"limits": {"per_minute": 600_000}}
    with contextlib.closing(Deployment(tmp_path_factory.mktemp("cli"), "embedded", settings)) as deployment:
        yield deployment.start()


@pytest.fixture
def shell(hookline):
    return Shell(hookline.api)


@pytest.fixture
def client(hookline):
    return hookline.client(None)


def lines(client, numbers):
    return "".join(json.dumps(client.event({"n": number})) + "\n" for number in numbers)


def test_every_layout_and_encoding_publishes_the_same_bytes(shell, client, receiver, tmp_path):
    endpoint, file = receiver.endpoint(), tmp_path / "events"
    client.webhook(endpoint, ordered=True)
    flat, pretty = '{"z": 1.10, "s": "é😀\\u00e9}"}', '{\n  "n": 9007199254740993\n}'
    events = [f'{{"type": "a", "accountId": "{client.id}", "data": {data}}}' for data in (flat, pretty)]
    saved = [save(text) for text in ["\n".join(events) + "\n", f"[{','.join(events)}]"] for save in WAYS.values()]
    for content in saved:
        file.write_bytes(content)
        assert shell.ok("publish", file) == "Published 2 events.\n"
    assert shell.ok("publish", input=saved[4], text=False) == b"Published 2 events.\n"
    bodies = [request.body.decode() for request in endpoint.wait(2 * len(saved) + 2)]
    assert [body.partition('"data":')[2][:-1] for body in bodies] == [flat, pretty] * (len(saved) + 1)


def test_a_file_with_bad_events_names_their_lines_and_publishes_nothing(shell, client, receiver, tmp_path):
    endpoint, file = receiver.endpoint(), tmp_path / "events.jsonl"
    client.webhook(endpoint, ordered=True)
    file.write_bytes(lines(client, [1]).encode() + b'\n{"type":"a","data":1}\n{}\n{"name":"\xe9"}\n')
    assert shell.fails("publish", file).removeprefix("hookline: ").splitlines() == [
        f"{file}, line 3: `accountId` is required",
        f"{file}, line 4: `type` is required",
        f"{file}, line 5: it is not valid UTF-8: save it as UTF-8",
        "Nothing was published.",
    ]
    assert shell.ok("publish", "--dry-run", input=lines(client, [2])) == "Checked 1 event, and published nothing.\n"
    shell.ok("publish", input=lines(client, [3]))
    endpoint.wait(1)
    assert endpoint.data() == [3]


def test_a_pipe_is_published_as_it_comes_up_to_its_first_bad_event(shell, client, receiver):
    endpoint = receiver.endpoint()
    client.webhook(endpoint, ordered=True)
    with shell.running("publish", "--json") as process:
        process.stdin.write(lines(client, [1]))
        process.stdin.flush()
        endpoint.wait(1)
        output, errors = process.communicate(lines(client, [2]) + "oops\n" + lines(client, [3]))
    assert process.returncode == 1 and [event["line"] for event in json.loads(output)] == [1, 2]
    assert "line 3: " in errors and "Published 2 events, the last from line 2. Nothing after" in errors
    shell.ok("publish", input=lines(client, [4]))
    endpoint.wait(3)
    assert endpoint.data() == [1, 2, 4]


def test_many_events_and_large_ones_are_batched_within_the_limits(shell, client, tmp_path):
    file, large = tmp_path / "events.jsonl", json.dumps(client.event("x" * 1_000_000)) + "\n"
    file.write_text(lines(client, range(2500)) + large * 9)
    assert [event["line"] for event in shell.json("publish", file)] == list(range(1, 2510))
    assert re.search("line 1: .*1 MiB", shell.fails("publish", input=json.dumps(client.event("x" * (1 << 20)))))
    assert re.search("line 2: .*128 levels", shell.fails("publish", input='\n{"data":' + "[" * 1000))


def test_a_batch_that_got_no_answer_is_reported_as_in_doubt(shell, client, receiver, tmp_path):
    file, api = tmp_path / "events.jsonl", receiver.endpoint([Answer(202, body=b"{}"), 502])
    file.write_text(lines(client, range(2500)))
    errors = shell.fails("publish", file, env={"HOOKLINE_URL": api.url})
    assert "Published 1000 events" in errors and "line 1001 to line 2000 may or may not" in errors


def test_progress_shows_on_a_terminal_and_nowhere_else(shell, client, tmp_path):
    file, shown = tmp_path / "events.jsonl", []
    file.write_text(lines(client, range(10)))
    assert run("publish", file, env=shell.env).stderr == ""
    screen, terminal = pty.openpty()

    def watch():
        with open(screen, "rb", buffering=0) as source, contextlib.suppress(OSError):
            shown.extend(iter(lambda: source.read(4096), b""))

    (watcher := threading.Thread(target=watch)).start()
    run("publish", file, env=shell.env | {"TERM": "xterm"}, capture_output=False, stdout=terminal, stderr=terminal)
    os.close(terminal)
    watcher.join()
    assert re.search(rb"Publishing .*%.*Published 10 events", b"".join(shown), re.DOTALL), shown


def test_clients_and_keys_are_managed_and_audited(hookline, shell, tmp_path):
    made = shell.json("clients", "create", "a/b", "--name", "Acme", "--organizations", "biz_1,x", "--per-day", 9)
    assert made == hookline.api.get("/v1/clients/a%2Fb") and len(made["organizations"]) == 2
    updated = shell.json("clients", "update", "a/b", "--organizations", "", "--max-webhooks", 1)
    assert (updated["name"], updated["organizations"], updated["limits"]) == (
        "Acme",
        [],
        {"perDay": 9, "maxWebhooks": 1},
    )
    assert shell.json("clients")[0] == shell.json("clients", "get", "a/b") == updated
    assert shell.ok("clients", "console-link", "a/b").startswith(f"{hookline.api.url}/console")

    key, key_file = shell.json("keys", "create", "--client", "a/b"), tmp_path / "key"
    key_file.write_text(key["key"] + "\r\n", "utf-16")
    assert "PERMISSION_DENIED" in shell.fails("clients", "--key-file", key_file)
    assert shell.json("event-types", "--key", key["key"]) == []
    assert key["id"] in shell.ok("keys", "--client", "a/b")
    shell.ok("keys", "revoke", key["id"])
    assert "revoked" in shell.fails("webhooks", env={"HOOKLINE_KEY_FILE": str(key_file)})
    shell.ok("clients", "delete", "a/b")
    latest = shell.json("audit", "list", "--client", "a/b", "--limit", 2)
    assert [entry["action"] for entry in latest] == ["client.deleted", "key.revoked"]


def test_a_webhook_is_managed_through_its_whole_life(client, receiver):
    shell, endpoint = Shell(client.api()), receiver.endpoint()
    flags = ["--event-types", "trip.*,a", "-H", "X-Key: a:b", "--retry", "5s,1m", "--filter", "/n gt 0"]
    webhook = shell.json("webhooks", "create", "--url", endpoint.url, *flags, "--file", "-", input='{"name": "One"}')
    id = webhook["id"]
    assert (webhook["name"], webhook["eventTypes"]) == ("One", ["trip.*", "a"])
    assert webhook["retry"] == {"delays": ["5s", "60s"]}
    assert webhook["filters"] == [{"path": "/n", "op": "GT", "value": 0}]
    updated = shell.json("webhooks", "update", id, "--retry", "", "--timeout", "1500ms", "--ordered")
    assert (updated["retry"], updated["timeout"], updated["ordered"]) == ({"delays": []}, "1.500s", True)
    assert re.search(f"^endpointUrl +{endpoint.url}$", shell.ok("webhooks", "get", id), re.MULTILINE)
    for line in ["--json webhooks", "webhooks --json list", "webhooks list --json", "webhook ls --json"]:
        assert json.loads(shell.ok(*line.split())) == [updated]

    assert "SUCCEEDED" in shell.ok("webhooks", "test", id, "--payload", "aGk=")
    assert (endpoint.data("validation"), endpoint.requests[0].headers["x-key"]) == (["aGk="], "a:b")
    shell.ok("webhooks", "pause", id)
    assert shell.json("webhooks", "list", "--active") == []
    client.publish([1])
    [skipped] = eventually(lambda: shell.json("deliveries", "list", "--status", "skipped", "--since", "1h"))
    shell.ok("webhooks", "resume", id)
    assert shell.json("webhooks", "replay", id) == {"count": 1}
    eventually(lambda: shell.json("deliveries", "get", skipped["id"])["success"])

    endpoint.answer = Answer(500, body=b"broken")
    assert "500" in shell.fails("webhooks", "test", id)
    assert "500" in shell.fails("deliveries", "redeliver", skipped["id"])
    assert re.search(
        "responseBody +broken.*REPLAY.*REDELIVERY", shell.ok("deliveries", "get", skipped["id"]), re.DOTALL
    )
    assert shell.json("webhooks", "usage", id)["health"] == "FAILING"
    assert shell.json("webhooks", "rotate-secret", id, "--overlap", "1h")["secretToken"] != webhook["secretToken"]
    shell.ok("webhooks", "delete", id)
    assert "NOT_FOUND" in shell.fails("webhooks", "get", id)


def test_outside_text_steers_neither_a_terminal_nor_a_spreadsheet(hookline, client, receiver, tmp_path):
    shell, body = Shell(client.api()), '=1+1,"é"\n\x1b[2J\x9b\u202e'
    webhook = client.webhook(receiver.endpoint(Answer(body=body.encode())), name="\u202eeman")
    hookline.publish(client.event(id="@SUM(A1)", type="+a"))
    [delivery] = hookline.api.await_deliveries(webhook, 1, success=True)
    shown = shell.ok("deliveries", "get", delivery["id"]) + shell.ok("webhooks") + shell.ok("webhooks", "--json")
    assert r"\u001b[2J" in shown and not re.search("[\x1b\x9b\u202e]", shown)

    exported = shell.ok("deliveries", "export", "--format", "csv")
    [row] = csv.DictReader(io.StringIO(exported))
    assert (row["id"], row["eventId"], row["eventType"]) == (delivery["id"], "'@SUM(A1)", "'+a")
    assert row["responseBody"] == "'" + r'=1+1,"é"\n\u001b[2J\u009b\u202e'
    shell.ok("deliveries", "export", "--output", tmp_path / "log.csv", "--bom")
    assert "UNAUTHENTICATED" in shell.fails("deliveries", "export", "--output", tmp_path / "log.csv", "--key", "wrong")
    assert (tmp_path / "log.csv").read_text() == "\ufeff" + exported


def test_an_export_holds_every_page_and_a_closed_pipe_ends_it_quietly(hookline, client, receiver):
    shell, webhook = Shell(client.api()), client.webhook(receiver.endpoint(), isActive=False)
    client.publish(range(510))
    logged = hookline.api.await_deliveries(webhook, 510, status="SKIPPED")
    assert [json.loads(line) for line in shell.ok("deliveries", "export").splitlines()] == logged
    assert len(hookline.api.post("/v1/webhook/deliveries:list", {"pagination": {"pageSize": 501}})["deliveries"]) == 500
    listed = run("deliveries", "--webhook", webhook["id"], env=shell.env)
    assert len(listed.stdout.splitlines()) == 101 and "--all" in listed.stderr

    for line in ["deliveries export", "deliveries --all", "deliveries tail", "completions bash", "check"]:
        # The reader has gone before the command starts, so that no command can be quick enough to find it there.
        reading, writing = os.pipe()
        os.close(reading)
        with shell.running(*line.split(), stdout=writing) as process:
            os.close(writing)
            assert (process.wait(30), process.stderr.read()) == (0, ""), line


def test_tail_follows_new_deliveries_and_the_attempts_of_old_ones(hookline, client, receiver):
    shell, endpoint = Shell(client.api()), receiver.endpoint([500, 200])
    webhook = client.webhook(endpoint, retry={"delays": ["3600s"]})
    client.publish([1])
    [old] = hookline.api.await_deliveries(webhook, 1, success=False)
    with shell.running("deliveries", "tail", "--json", "--status", "retrying,succeeded", "--count", "3") as process:

        def next_line():
            delivery = json.loads(process.stdout.readline())
            return delivery["id"], delivery["status"]

        assert next_line() == (old["id"], "RETRYING")
        client.publish([2])
        assert next_line() == (endpoint.wait(2)[1].id, "SUCCEEDED")
        shell.ok("deliveries", "redeliver", old["id"])
        assert next_line() == (old["id"], "SUCCEEDED")
        assert process.wait(30) == 0


def test_a_dead_letter_is_listed_mended_and_republished(start_kafka, receiver):
    hookline, endpoint = start_kafka(layout=TOGETHER), receiver.endpoint()
    shell, client = Shell(hookline.api), hookline.client()
    client.webhook(endpoint)
    hookline.produce(b'{"type":"a","data":{"n":1}}')
    [letter] = eventually(lambda: shell.json("dead-letters", "list"))
    assert re.search(f"{hookline.topic} +{letter['partition']} +0 +`accountId` is required", shell.ok("dead-letters"))
    assert "INVALID_ARGUMENT" in shell.fails("dead-letters", "republish", letter["id"])
    assert "NOT_FOUND" in shell.fails("dead-letters", "republish", int(letter["id"]) + 1)
    ids = [shell.json("dead-letters", "republish", letter["id"], "-f", "-", input=lines(client, [1])) for _ in range(2)]
    endpoint.wait(1)
    assert ids[0] == ids[1] and endpoint.data() == [1]


def test_an_error_says_what_to_do(shell, client, receiver):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        nowhere = {"HOOKLINE_URL": f"127.0.0.1:{refusing.getsockname()[1]}"}
        errors = shell.fails("publish", env=nowhere, input=lines(client, [1]))
    assert "hookline serve" in errors and "Nothing was published" in errors
    url = receiver.endpoint(404).url
    for line, env, advice in [
        ("webhooks", {"HOOKLINE_KEY": ""}, "set HOOKLINE_KEY"),
        ("webhooks", {"HOOKLINE_URL": url}, "check HOOKLINE_URL"),
        ("webhooks", {"HOOKLINE_URL": "ftp://"}, "such as https://"),
        (f"webhooks create {url} --event-types a", {}, "--client"),
        (f"webhooks create {url} --client {client.id}", {}, "--event-types"),
        ("webhooks update whk_1", {}, "nothing to change"),
        ("deliveries list --since yesterday", {}, "2026-04-06"),
        ("publish absent.jsonl", {}, "absent.jsonl cannot be read"),
    ]:
        assert advice in shell.fails(*line.split(), env=env), line


def test_every_command_has_an_example_and_a_completion(shell):
    def commands(*above):
        help = shell.ok(*above, "--help")
        assert shell.env["HOOKLINE_KEY"] not in help
        listed = re.findall(r"^  ([a-z-]+) ", help.partition("Commands:\n")[2].partition("\n\n")[0], re.MULTILINE)
        return help, [name for name in listed if name != "help"]

    script = shell.ok("completions", "bash")
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    groups = commands()[1]
    assert {"publish", "clients", "webhooks", "deliveries", "dead-letters"} <= {*groups}
    for group in groups:
        help, inner = commands(group)
        assert "Example" in help and all(name in script for name in [group, *inner]), group
    assert all("webhooks" in shell.ok("completions", name) for name in ["zsh", "fish", "powershell"])
