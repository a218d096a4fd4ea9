"""`hookline serve --dev`."""

import contextlib
import re
import subprocess
from urllib.parse import urlsplit

import pytest

from harness import BINARY, Api, ApiError, eventually
from harness.deployment import OPERATOR_KEY, clean_environment

NO_EGRESS_SETTINGS = {"egress": None}


@contextlib.contextmanager
def serving(deployment, *options):
    """Gives the labelled lines that it printed, and the path of its log."""
    output, log = deployment.directory / "output", deployment.directory / "log"
    command = [BINARY, "serve", "--dev", "--config", deployment.config, *options]
    with (
        output.open("w") as stdout,
        log.open("w") as stderr,
        subprocess.Popen(command, stdout=stdout, stderr=stderr, env=clean_environment()) as server,
    ):
        try:
            eventually(lambda: "Readiness:" in output.read_text(), 90, log.read_text)
            yield dict(re.findall(r"^  ([\w ]+): +(\S+)$", output.read_text(), re.MULTILINE)), log
        finally:
            server.kill()


def api_of(printed):
    return Api(urlsplit(printed["API"]).netloc, printed["Operator key"])


def create_webhook(api, url):
    return api.post("/v1/webhooks", {"clientId": "acme", "endpointUrl": url, "eventTypes": ["trip.*"]})


@pytest.mark.parametrize("backend", ["embedded", "kafka"])
def test_what_it_prints_is_enough_for_a_delivery_to_this_machine(deploy, receiver, backend):
    with serving(deploy(backend, NO_EGRESS_SETTINGS)) as (printed, log):
        api, endpoint = api_of(printed), receiver.endpoint()
        api.post("/v1/clients", {"id": "acme"})
        create_webhook(api, endpoint.url)
        create_webhook(api, endpoint.url.replace("127.0.0.1", "localhost"))
        api.post("/v1/events", {"type": "trip.created", "accountId": "acme", "data": {"n": 1}})
        endpoint.wait(2)

        link = urlsplit(printed["Console"])
        assert api.with_key(None).raw("GET", f"{link.path}?{link.query}")[0] < 400
        ops = Api(urlsplit(printed["Readiness"]).netloc, None)
        eventually(lambda: ops.raw("GET", "/readyz")[0] == 200)
    logged = log.read_text()
    assert "WARN --dev is for development only" in logged
    assert OPERATOR_KEY not in logged and link.query not in logged and '{"' not in logged


def test_it_adds_loopback_to_the_egress_settings_and_nothing_else(deploy):
    """No event is published, so none of these addresses is dialled."""
    egress = {"allow_http": None, "allow_networks": ["192.0.2.0/24"], "deny_networks": ["127.9.0.0/16"]}
    with serving(deploy("embedded", {"egress": egress, "operator_key": None})) as (printed, _):
        api = api_of(printed)
        api.post("/v1/clients", {"id": "acme"})
        for url in ["http://[::1]:9/in", "https://192.0.2.1/in"]:
            create_webhook(api, url)
        for url, setting in [
            ("http://192.0.2.1/in", "allow_http"),
            ("https://198.51.100.1/in", "allow_networks"),
            ("http://127.9.0.1/in", "deny_networks"),
        ]:
            with pytest.raises(ApiError, match=setting):
                create_webhook(api, url)


def test_without_the_api_role_it_prints_no_key(deploy):
    with serving(deploy("embedded"), "--role", "router") as (printed, _):
        assert list(printed) == ["Readiness"]


def test_only_the_flag_turns_it_on(start_embedded, receiver):
    hookline = start_embedded(NO_EGRESS_SETTINGS, environment={"HOOKLINE_DEV": "true"})
    hookline.client()
    with pytest.raises(ApiError, match="allow_http"):
        create_webhook(hookline.api, receiver.endpoint().url)
    assert OPERATOR_KEY not in hookline.logs()
