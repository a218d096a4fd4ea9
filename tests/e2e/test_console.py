"""The console, in real Chromium. Every test fails on an error in the browser's console or a request to elsewhere."""

import base64
import contextlib
import hmac
import http.client
import json
import re
import socket
import subprocess
import time
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from standardwebhooks import Webhook

from harness import BINARY, Answer, Deployment, eventually
from harness.deployment import OPERATOR_KEY, clean_environment
from harness.services import ROOT

pytestmark = pytest.mark.xdist_group("console")
expect.set_options(timeout=60_000)

SETTINGS = {
    "console": {"trace_url": "https://traces.example.com/trace/{trace_id}"},
    "plans": {"small": {"per_day": 100}},
    "debounce": [{"types": ["trip.configUpdated"], "quiet": "1s", "max_wait": "30s"}],
    "event_types": {
        "trip.created": {"description": "A trip was created.", "example": '{"trip":{"id":1.10}}'},
        "trip.configUpdated": {"description": "A trip was edited."},
    },
}
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]
MARKUP = "\"'><img src=x class=injected>{{7*7}}"


def tool(name):
    return subprocess.check_output([ROOT / "tests/tool.sh", name], text=True).strip()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"), args=OFFLINE)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with contextlib.closing(Deployment(tmp_path_factory.mktemp("console"), "embedded", SETTINGS)) as deployment:
        yield deployment.start()


@pytest.fixture
def page(browser):
    context = browser.new_context(permissions=["clipboard-read", "clipboard-write"])
    context.set_default_timeout(60_000)
    page, faults = context.new_page(), []

    def on_message(message):
        # Chromium also reports the status of a page that refuses a form, which is no fault.
        is_refusal = "status of 4" in message.text and "/assets/" not in message.location["url"]
        if message.type == "error" and not is_refusal:
            faults.append(message.text)

    def on_request(request):
        if urlsplit(request.url).hostname not in ["127.0.0.1", "localhost"]:
            faults.append(request.url)

    page.on("console", on_message)
    page.on("request", on_request)
    page.on("pageerror", lambda error: faults.append(error))
    yield page
    context.close()
    assert faults == []


def link_for(client):
    return client.deployment.api.post(f"/v1/clients/{client.id}/consoleLink")["url"]


def sign_in(page, deployment, key, path=""):
    page.goto(f"{deployment.api.url}/console{path}")
    page.get_by_label("API key").fill(key)
    press(page, "Sign in")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.locator("main").get_by_role("link", name=name, exact=True).first.click()


def shows(page, text):
    expect(page.locator("main")).to_contain_text(text)


def is_accessible(page):
    """In light and in dark, axe-core finds nothing serious; and on a phone, nothing sticks out."""
    page.wait_for_load_state()
    page.evaluate(Path(tool("axe.js")).read_text())
    for scheme, only in [("dark", {"runOnly": ["color-contrast"]}), ("light", {})]:
        page.emulate_media(color_scheme=scheme)
        found = page.evaluate("only => axe.run({resultTypes: ['violations'], ...only}).then(r => r.violations)", only)
        serious = [one for one in found if one["impact"] in ["serious", "critical"]]
        assert [(one["id"], one["nodes"][0]["html"]) for one in serious] == [], (page.url, scheme)
    page.set_viewport_size({"width": 360, "height": 720})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360, page.url
    page.set_viewport_size({"width": 1280, "height": 720})


class Plain:
    """Requests without a browser, for what one would hide or refuse to send."""

    def __init__(self, address, link=None):
        self.address, self.cookie = address, ""
        if link:
            self.entered = self.send(link[link.index("/console/enter") :])
            self.cookie = self.entered.headers.get("Set-Cookie", "").split(";")[0]

    def send(self, path, form=None, headers=None):
        with contextlib.closing(http.client.HTTPConnection(self.address, timeout=90)) as connection:
            method, body = ("GET", None) if form is None else ("POST", urlencode(form))
            connection.request(method, path, body, {"Cookie": self.cookie} | (headers or {}))
            response = connection.getresponse()
            response.text = response.read().decode()
            return response

    def token(self):
        return re.search(r'name="token" value="(\w+)"', self.send("/console/webhooks/new").text)[1]


def test_an_owner_takes_a_webhook_through_its_whole_life(site, receiver, page):
    client, endpoint = site.client(None, organizations=[{"id": "biz_1", "type": "BUSINESS"}]), receiver.endpoint()
    page.goto(link_for(client))
    shows(page, "No webhooks yet")
    assert "pass" not in page.url

    follow(page, "New webhook")
    page.get_by_label("URL").fill("ftp://example.com")
    page.get_by_label("Name", exact=True).fill("Trip sync")
    page.get_by_label("trip.created").check()
    page.get_by_label("biz_1").check()
    page.get_by_label("Filter path").fill("/seats")
    page.get_by_label("Filter comparison").select_option("GT")
    page.get_by_label("Filter value").fill("2")
    press(page, "Add another header")
    page.get_by_label("Header name").last.fill("X-Key")
    page.get_by_label("Header value").last.fill("sesame")
    page.get_by_text("Format, retries and limits").click()
    page.get_by_label("Delays between attempts").fill("1h")
    press(page, "Create webhook")
    expect(page.get_by_label("URL")).to_have_accessible_description(re.compile("https", re.IGNORECASE))
    expect(page.get_by_label("URL")).to_be_focused()
    is_accessible(page)
    page.get_by_label("URL").fill(endpoint.url)
    press(page, "Create webhook")

    shows(page, "It will not be shown again")
    page.wait_for_url("**/secret")
    press(page, "Copy")
    shows(page, "Copied")
    secret = page.evaluate("navigator.clipboard.readText()")
    shows(page, "Webhook-Signature: v1,{{ digest }}")
    is_accessible(page)
    page.reload()
    shows(page, "The secret was shown once")
    [webhook] = site.api.post("/v1/webhooks:list", {"clientId": client.id})["webhooks"]
    assert (webhook["name"], webhook["filters"]) == ("Trip sync", [{"path": "/seats", "op": "GT", "value": 2}])
    assert webhook["organizations"] == [{"id": "biz_1", "type": "BUSINESS"}]

    follow(page, "Send a test")
    page.get_by_label("Event type").fill("trip.created")
    press(page, "Send test")
    expect(page.get_by_role("region", name="Response")).to_contain_text("200 OK")
    expect(page.get_by_role("region", name="Request")).to_contain_text('"id": 1.10')
    Webhook(secret).verify(endpoint.requests[0].body, endpoint.requests[0].headers)

    # The failure shows without a reload.
    endpoint.answer = Answer(500, body=b"the database is locked")
    follow(page, "Deliveries")
    page.get_by_label("Status").select_option("failed")
    press(page, "Filter")
    shows(page, "No delivery matches")
    site.publish(client.event({"seats": 3}, organizations=["biz_1"]))
    expect(page.locator("tbody")).to_contain_text("Retrying")
    is_accessible(page)
    follow(page, "trip.created")
    shows(page, "Waiting for the delay before a retry")
    expect(page.get_by_role("region", name="Response")).to_contain_text("the database is locked")
    is_accessible(page)
    failure, mended = page.url, receiver.endpoint()

    follow(page, "Trip sync")
    shows(page, "1 of 2 attempts failed")
    shows(page, "2 of 50,000")
    expect(page.get_by_role("img", name="1 attempts succeeded and 1 failed")).to_be_visible()
    is_accessible(page)
    follow(page, "Settings")
    assert "sesame" not in page.content()
    page.get_by_label("URL").fill(mended.url)
    press(page, "Save changes")
    shows(page, "Saved.")
    assert site.api.post("/v1/audit:list", {"clientId": client.id})["entries"][0]["summary"] == "changed endpointUrl"
    page.goto(failure)
    press(page, "Redeliver")
    shows(page, "Attempt 2, redelivered")
    expect(page.get_by_role("region", name="Response")).to_contain_text("200 OK")
    assert (mended.requests[0].id, mended.requests[0].headers["x-key"]) == (endpoint.requests[1].id, "sesame")
    follow(page, "Attempt 1")
    expect(page.get_by_role("region", name="Response")).to_contain_text("500 Internal Server Error")

    follow(page, "Trip sync")
    follow(page, "Signing")
    page.get_by_label("Keep the old secret for").fill("1h")
    press(page, "Rotate secret")
    shows(page, "a signature from the previous secret too")
    rotated = page.get_by_label("Signing secret").input_value()
    press(page, "Pause")
    shows(page, "This webhook is paused")
    page.go_back()
    shows(page, "The secret was shown once")
    assert rotated != secret and rotated not in page.content()

    follow(page, "Send a test")
    press(page, "Send test")
    expect(page.get_by_role("region", name="Response")).to_contain_text("200 OK")
    for either in [secret, rotated]:
        Webhook(either).verify(mended.requests[1].body, mended.requests[1].headers)

    site.publish(client.event({"seats": 4}, organizations=["biz_1"]))
    site.api.await_deliveries(webhook, 1, status="SKIPPED")
    follow(page, "Trip sync")
    press(page, "Resume")
    shows(page, "Resumed.")
    follow(page, "Deliveries")
    follow(page, "Replay a range")
    page.get_by_label("From (UTC)").fill("2020-01-01T00:00")
    press(page, "Replay")
    shows(page, "Deliveries queued again: 1.")
    assert mended.wait(3)[2].json["data"] == {"seats": 4}

    follow(page, "Settings")
    press(page, "Delete")
    press(page, "Yes, delete")
    shows(page, "No webhooks yet")
    press(page, "Sign out")
    page.wait_for_url("**/sign-in")
    assert page.context.cookies() == []


def test_the_operator_manages_clients_and_finds_what_is_wrong(site, receiver, page):
    sign_in(page, site, "a wrong key", "/new-client")
    expect(page.get_by_label("API key")).to_have_accessible_description(re.compile("unknown"))
    is_accessible(page)
    page.get_by_label("API key").fill(OPERATOR_KEY)
    press(page, "Sign in")
    page.get_by_label("Id", exact=True).fill("north/wind")
    page.get_by_label("Plan").select_option("small")
    page.get_by_label("Requests a minute").fill("many")
    press(page, "Create client")
    expect(page.get_by_label("Requests a minute")).to_have_accessible_description(re.compile("whole number"))
    is_accessible(page)
    page.get_by_label("Requests a minute").fill("1,200")
    press(page, "Create client")
    shows(page, "1,200 requests a minute, 100 a day")
    press(page, "Make a console link")
    assert Plain(site.api.address, page.get_by_label("Console link").input_value()).cookie
    is_accessible(page)

    follow(page, "Manage keys")
    press(page, "Create key")
    key = page.get_by_label("New key").input_value()
    is_accessible(page)
    body = {"name": "Broken", "endpointUrl": receiver.endpoint(503).url, "eventTypes": ["*"]}
    webhook = site.api.with_key(key).post("/v1/webhooks", body | {"retry": {"delays": ["3600s"]}})
    press(page, "Revoke")
    press(page, "Yes, revoke")
    shows(page, "The key is revoked")
    assert site.api.with_key(key).raw("POST", "/v1/webhooks:list")[0] == 401

    edit = {"type": "trip.configUpdated", "accountId": "north/wind", "subject": "7", "data": {}}
    traced = {"traceparent": f"00-{'ab' * 16}-{'cd' * 8}-01"}
    site.publish(*(edit | {"id": f"edit-{n}"} for n in range(3)), headers=traced)
    [delivery] = site.api.await_deliveries(webhook, 1, status="RETRYING")
    page.get_by_role("link", name="Overview").click()
    expect(page.get_by_role("link", name="Broken")).to_have_count(2)
    is_accessible(page)
    page.get_by_label("Event id").fill("edit-2")
    press(page, "Search")
    expect(page.locator("tbody tr")).to_have_count(1)
    follow(page, "trip.configUpdated")
    shows(page, "The last of 3 events")
    trace = delivery["traceId"]
    expect(page.get_by_role("link", name=trace)).to_have_attribute("href", f"https://traces.example.com/trace/{trace}")

    for name, text in [("Audit", "key.revoked"), ("Webhooks", "Failing"), ("Clients", "north/wind")]:
        page.get_by_role("banner").get_by_role("link", name=name).click()
        shows(page, text)
        is_accessible(page)
    follow(page, "north/wind")
    follow(page, "Edit")
    press(page, "Delete")
    press(page, "Yes, delete")
    shows(page, "The client is deleted")
    assert site.api.raw("GET", f"/v1/webhooks/{webhook['id']}")[0] == 404


def test_markup_shows_as_text(site, receiver, page):
    client = site.client(None, name=MARKUP, organizations=[{"id": MARKUP}])
    endpoint = receiver.endpoint(Answer(500, {"X-Why": MARKUP, "Content-Type": "text/html"}, MARKUP.encode()))
    url, filters = f"{endpoint.url}?q=<img/class=injected>", [{"path": "/a", "op": "NE", "value": MARKUP}]
    webhook = client.webhook(url, name=MARKUP, filters=filters, retry={"delays": []})
    site.publish(client.event({"a": 1, MARKUP: MARKUP}, type="<img/class=injected>", id=MARKUP))
    [delivery] = site.api.await_deliveries(webhook, 1, status="UNDELIVERABLE")
    sign_in(page, site, OPERATOR_KEY)
    shows(page, "Overview")
    own = [f"webhooks/{webhook['id']}{tab}" for tab in ["", "/settings", "/secret", "/deliveries"]]
    others = ["overview", "webhooks", f"clients/{client.id}", f"deliveries?{urlencode({'event': MARKUP})}"]
    for path in [*own, *others, f"deliveries/{delivery['id']}"]:
        page.goto(f"{site.api.url}/console/{path}")
        shows(page, MARKUP)
        assert page.locator(".injected").count() == 0, path
    expect(page.get_by_role("region", name="Response").locator("pre")).to_have_text(MARKUP)


def test_a_dialect_that_reveals_its_secret_shows_it_on_request(site, receiver, page):
    client = site.client(None, dialect="moego")
    webhook = client.webhook(receiver.endpoint())
    sign_in(page, site, client.api().key, f"/webhooks/{webhook['id']}/secret")
    expect(page.get_by_label("Signing secret")).to_have_attribute("type", "password")
    press(page, "Reveal")
    expect(page.get_by_role("textbox", name="Signing secret")).to_have_value(webhook["secretToken"])
    shows(page, "X-Moe-Signature-256")


def test_another_site_can_link_in_but_cannot_post(site, receiver, page):
    client = site.client(None)
    webhook = client.webhook(receiver.endpoint())
    action = f"/console/webhooks/{webhook['id']}/delete"
    html = f'<a href="{link_for(client)}">In</a><form method=post action="{site.api.url}{action}"><button>Go</button>'
    elsewhere = receiver.endpoint(Answer(200, {"Content-Type": "text/html"}, html.encode())).url
    page.goto(elsewhere.replace("127.0.0.1", "localhost"))
    page.get_by_role("link").click()
    shows(page, webhook["endpointUrl"])
    [cookie] = page.context.cookies()
    assert (cookie["httpOnly"], cookie["sameSite"], cookie["path"]) == (True, "Lax", "/console")

    # Another port is the same site, so the browser sends the cookie along.
    page.goto(elsewhere)
    press(page, "Go")
    shows(page, "The form came from another site")
    plain, other = Plain(site.api.address, link_for(client)), Plain(site.api.address, link_for(site.client(None)))
    for form, headers in [({}, {}), ({"token": other.token()}, {}), ({"token": plain.token()}, {"Origin": "null"})]:
        assert plain.send(action, form, headers).status == 403
    assert site.api.get(f"/v1/webhooks/{webhook['id']}")
    assert plain.send(action, {"token": plain.token()}).status == 303


def test_a_client_sees_and_changes_only_its_own(site, receiver):
    own, other = site.client(None), site.client(None)
    webhook = other.webhook(receiver.endpoint(), name="Not yours")
    delivery = site.api.post(f"/v1/webhooks/{webhook['id']}/test")
    plain = Plain(site.api.address, link_for(own))
    form, theirs = {"token": plain.token()}, f"webhooks/{webhook['id']}"
    both = [f"{theirs}/{tab}" for tab in ["settings", "secret", "test", "replay"]]
    both += [f"deliveries/{delivery['id']}", f"webhooks/new?client={other.id}"]
    by_client = [f"{name}?client={other.id}" for name in ["webhooks", "deliveries"]]
    operators = ["new-client", f"clients/{own.id}", f"clients/{own.id}/settings", "keys", "dead-letters"]
    for status, body, paths in [
        (404, None, [*both, *by_client, theirs, f"{theirs}/deliveries", "no-such-page"]),
        (404, form, [*both, f"{theirs}/active", f"{theirs}/delete"]),
        (403, None, [*operators, "overview", "clients", "audit"]),
        (403, form, [*operators, f"clients/{own.id}/delete", "keys/any/revoke"]),
    ]:
        for path in paths:
            answer = plain.send(f"/console/{path}", body)
            assert (answer.status, "Not yours" in answer.text) == (status, False), path
    assert delivery["id"] not in plain.send("/console/deliveries").text


def test_a_link_expires_and_a_session_ends_with_its_key(site):
    client, address = site.client(None), site.api.address
    start, given = link_for(client).split("pass=")
    claims = json.loads(base64.urlsafe_b64decode(given.split(".")[0] + "=="))
    assert claims["expires_at"] <= time.time() + 15 * 60

    def link_that_ends(at):
        text = base64.urlsafe_b64encode(json.dumps(claims | {"expires_at": at}).encode()).rstrip(b"=")
        signature = hmac.digest(OPERATOR_KEY.encode(), b"hookline pass 1." + text, "sha256")
        return f"{start}pass={text.decode()}.{base64.urlsafe_b64encode(signature).decode().rstrip('=')}"

    assert Plain(address, link_that_ends(int(time.time()) + 600)).cookie
    for link in [link_that_ends(int(time.time()) - 1), f"{start}pass=x{given}"]:
        refused = Plain(address, link)
        assert (refused.cookie, refused.entered.headers["Location"]) == ("", "/console/sign-in?link=expired")

    key, plain = site.api.post("/v1/keys", {"role": "CLIENT", "clientId": client.id}), Plain(address)
    entered = plain.send("/console/sign-in", {"key": key["key"], "next": "https://example.com"})
    assert entered.headers["Location"] == "/console" and key["key"] not in entered.headers["Set-Cookie"]
    plain.cookie = entered.headers["Set-Cookie"].split(";")[0]
    answer = plain.send("/console/webhooks")
    policy = answer.headers["Content-Security-Policy"]
    assert (answer.status, answer.headers["Cache-Control"]) == (200, "no-store")
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
    site.api.delete(f"/v1/keys/{key['id']}")
    assert plain.send("/console/webhooks").headers["Location"].startswith("/console/sign-in")


def test_the_root_leads_to_the_console(site, page):
    page.goto(site.api.url)
    assert page.url == f"{site.api.url}/console/sign-in"
    sign_in(page, site, OPERATOR_KEY, "/overview")
    page.goto(site.api.url)
    shows(page, "Most failing")

    status, body = site.api.raw("POST", "/", {})
    assert (status, json.loads(body)["message"]) == (404, "there is no such route: /openapi.json lists them")


def test_below_a_proxys_path_the_root_leads_to_the_console_there(deploy):
    hookline = deploy("embedded", {"public_url": "https://example.com/hooks/"}).start()
    answer = Plain(hookline.api.address).send("/")
    assert (answer.status, answer.headers["Location"]) == (303, "/hooks/console")


def test_on_kafka_a_sign_in_works_across_replicas_and_a_dead_letter_is_mended(start_kafka, receiver, page):
    layout = {"one": "api,router,debouncer,dispatcher,ledger", "two": "api"}
    hookline = start_kafka({"public_url": "https://hooks.example.com"}, layout=layout)
    client, endpoint = hookline.client(), receiver.endpoint()
    webhook = client.webhook(endpoint)
    plain = Plain(hookline.processes["one"].address("api"), link_for(client))
    assert plain.entered.headers["Set-Cookie"].endswith("; Secure")
    form, plain.address = {"token": plain.token(), "active": "on"}, hookline.processes["two"].address("api")
    assert plain.send(f"/console/webhooks/{webhook['id']}/active", form).headers["Location"].endswith("resumed")

    hookline.produce(f"</textarea>{MARKUP}".encode())
    eventually(lambda: hookline.api.post("/v1/deadLetters:list")["deadLetters"])
    sign_in(page, hookline, OPERATOR_KEY, "/dead-letters")
    page.locator("summary").click()
    expect(page.get_by_label("The event")).to_have_value(f"</textarea>{MARKUP}")
    press(page, "Republish")
    shows(page, "Nothing was published")
    is_accessible(page)
    page.get_by_label("The event").fill(json.dumps(client.event({"n": 1})))
    press(page, "Republish")
    assert endpoint.wait(1)[0].json["data"] == {"n": 1}


def test_webhooks_can_be_managed_while_the_ledger_is_down(deploy, receiver):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        hookline = deploy("embedded", {"ledger": {"url": f"postgres://hookline@127.0.0.1:{deaf.getsockname()[1]}/x"}})
        process = hookline.processes["all"].start()
        eventually(lambda: process.address("api"))
        client = hookline.client()
        webhook = client.webhook(receiver.endpoint(), name="Still here")
        plain, own = Plain(hookline.api.address, link_for(client)), f"/console/webhooks/{webhook['id']}"
        for path in ["/console/webhooks", own, f"{own}/deliveries"]:
            answer = plain.send(path)
            assert answer.status == 200 and "Still here" in answer.text and "log is unavailable" in answer.text
        assert plain.send(f"{own}/active", {"token": plain.token()}).status == 303
        assert hookline.api.get(f"/v1/webhooks/{webhook['id']}")["isActive"] is False
        hookline.kill()


def test_the_demo_prints_links_that_sign_in(page):
    command = [BINARY, "demo", "--listen", "127.0.0.1:0", "--ops-listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=clean_environment()) as demo:
        try:
            links = (line.split()[-1] for line in demo.stdout if "/console/enter" in line)
            page.goto(next(links))
            expect(page.get_by_role("banner")).to_contain_text("Acme Travel")
            shows(page, "Booking desk")
            page.goto(next(links))
            shows(page, "Most failing")
            shows(page, "Accounting")
        finally:
            demo.terminate()
