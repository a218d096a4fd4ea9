"""Several replicas of the API, and the replacement of an encryption key."""

import base64
import secrets
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from standardwebhooks import Webhook

from harness import Api, run
from harness.refusals import refused


def new_key():
    return base64.b64encode(secrets.token_bytes(32)).decode()


def test_two_replicas_admit_exactly_the_limit_and_each_url_once(start_kafka, receiver):
    hookline, url = start_kafka(layout={"api-1": "api", "api-2": "api"}), receiver.endpoint().url
    replicas = [Api(process.address("api"), hookline.api.key) for process in hookline.running("api")]

    def race(client, urls):
        def create(number):
            body = {"clientId": client.id, "endpointUrl": urls[number], "eventTypes": ["*"]}
            return replicas[number % 2].raw("POST", "/v1/webhooks", body)[0]

        with ThreadPoolExecutor(len(urls)) as threads:
            statuses = Counter(threads.map(create, range(len(urls))))
        one, other = (replica.pages("/v1/webhooks:list", "webhooks", {"clientId": client.id}) for replica in replicas)
        assert one == other
        return statuses, len(one)

    assert race(hookline.client("many"), [f"{url}/{n}" for n in range(100)]) == ({200: 50, 429: 50}, 50)
    assert race(hookline.client("same"), [url] * 20) == ({200: 1, 409: 19}, 1)

    key = replicas[0].post("/v1/keys", {"role": "CLIENT", "clientId": "same"})
    assert len(replicas[1].with_key(key["key"]).pages("/v1/webhooks:list", "webhooks")) == 1
    replicas[0].delete(f"/v1/keys/{key['id']}")
    with refused("UNAUTHENTICATED"):
        replicas[1].with_key(key["key"]).get("/v1/eventTypes")

    # A replica that seals with a key which the other lacks is the operator's mistake, and not the caller's.
    hookline.configure({"encryption_keys": [new_key(), *hookline.settings["encryption_keys"]]})
    ahead = Api(hookline.add("api-3", "api").await_ready().address("api"), hookline.api.key)
    webhook = ahead.post("/v1/webhooks", {"clientId": "same", "endpointUrl": f"{url}/new", "eventTypes": ["*"]})
    with refused("INTERNAL", "logged"):
        replicas[0].get(f"/v1/webhooks/{webhook['id']}")
    assert "not in encryption_keys" in hookline.processes["api-1"].log()


def test_an_encryption_key_can_be_dropped_once_the_secrets_are_resealed(start_embedded, receiver):
    hookline, endpoint = start_embedded(), receiver.endpoint()
    webhook = hookline.client().webhook(endpoint, headers={"X-Key": {"values": ["token"]}})
    [old], new = hookline.settings["encryption_keys"], new_key()
    hookline.stop()

    hookline.configure({"encryption_keys": [new]})
    too_soon = run("serve", "--config", hookline.config)
    assert too_soon.returncode == 1 and webhook["id"] in too_soon.stderr and "encryption_keys" in too_soon.stderr

    hookline.configure({"encryption_keys": [new, old]})
    api = hookline.start().api
    assert "anew: 1" in run("reseal", env={"HOOKLINE_URL": api.url, "HOOKLINE_KEY": api.key}).stdout
    assert api.post("/v1/secrets:reseal") == {"count": 0}
    hookline.stop()

    hookline.configure({"encryption_keys": [new]})
    hookline.start().api.post(f"/v1/webhooks/{webhook['id']}/test")
    [request] = endpoint.requests
    Webhook(webhook["secretToken"]).verify(request.body, request.headers)
    assert request.headers["x-key"] == "token"
