"""Every route and every gRPC method, tried with each key that should not get through."""

import contextlib
import json

import grpc
import pytest

from harness.refusals import ERRORS
from harness.rpc import Rpc

DENIED, HIDDEN, OK = "PERMISSION_DENIED", "NOT_FOUND", "OK"
EVENT = {"type": "a", "accountId": "nobody", "data": "e30="}
ONE_WEBHOOK, ONE_DELIVERY, ONE_CLIENT = {"id": "WEBHOOK"}, {"id": "DELIVERY"}, {"id": "owner"}

# Each call: a request for something of the owner's, and the answers to a publisher key and to another client's key.
CALLS = {
    "CreateWebhook": ({"webhook": {"clientId": "owner", "endpointUrl": "URL/2", "eventTypes": ["*"]}}, DENIED, HIDDEN),
    "GetWebhook": (ONE_WEBHOOK, DENIED, HIDDEN),
    "UpdateWebhook": (ONE_WEBHOOK | {"webhook": {"name": "taken"}}, DENIED, HIDDEN),
    "DeleteWebhook": (ONE_WEBHOOK, DENIED, HIDDEN),
    "ListWebhooks": ({"clientId": "owner"}, DENIED, HIDDEN),
    "RotateWebhookSecret": (ONE_WEBHOOK, DENIED, HIDDEN),
    "GetWebhookUsage": (ONE_WEBHOOK, DENIED, HIDDEN),
    "TriggerTestWebhookDelivery": (ONE_WEBHOOK, DENIED, HIDDEN),
    "GetWebhookDelivery": (ONE_DELIVERY, DENIED, HIDDEN),
    "ListWebhookDeliveries": ({"webhookId": "WEBHOOK"}, DENIED, HIDDEN),
    "RedeliverWebhookDelivery": (ONE_DELIVERY, DENIED, HIDDEN),
    "ReplayWebhookDeliveries": (ONE_WEBHOOK, DENIED, HIDDEN),
    "ListEventTypes": ({}, DENIED, OK),
    "PublishEvent": ({"event": EVENT}, OK, DENIED),
    "PublishEvents": ({"events": [EVENT]}, OK, DENIED),
    "CreateClient": ({"client": {"id": "new"}}, DENIED, DENIED),
    "GetClient": (ONE_CLIENT, DENIED, DENIED),
    "UpdateClient": (ONE_CLIENT | {"client": {"name": "taken"}}, DENIED, DENIED),
    "DeleteClient": (ONE_CLIENT, DENIED, DENIED),
    "ListClients": ({}, DENIED, DENIED),
    "CreateConsoleLink": (ONE_CLIENT, DENIED, DENIED),
    "CreateKey": ({"key": {"role": "CLIENT", "clientId": "owner"}}, DENIED, DENIED),
    "DeleteKey": ({"id": "KEY"}, DENIED, DENIED),
    "ListKeys": ({}, DENIED, DENIED),
    "ListDeadLetters": ({}, DENIED, DENIED),
    "RepublishDeadLetter": ({"id": "1"}, DENIED, DENIED),
    "ListAuditEntries": ({}, DENIED, DENIED),
    "ResealSecrets": ({}, DENIED, DENIED),
}


class Scene:
    """An owner with a webhook, a delivery and a key, and the keys of those who are not the owner."""

    def __init__(self, hookline, endpoint):
        self.api, self.endpoint, self.rpc = hookline.api, endpoint, Rpc(hookline.api.address)
        webhook = hookline.client("owner").webhook(endpoint)
        own, revoked = (self.api.post("/v1/keys", {"role": "CLIENT", "clientId": "owner"}) for _ in range(2))
        self.api.with_key(revoked["key"]).get("/v1/eventTypes")
        self.api.delete(f"/v1/keys/{revoked['id']}")
        publisher = self.api.post("/v1/keys", {"role": "PUBLISHER"})["key"]
        self.keys = [None, revoked["key"], publisher, hookline.client("other").api().key]
        delivery = self.api.post(f"/v1/webhooks/{webhook['id']}/test")
        self.names = {"WEBHOOK": webhook["id"], "DELIVERY": delivery["id"], "KEY": own["id"], "URL": endpoint.url}
        self.routes = [
            (operation["operationId"].removesuffix("Alias"), verb.upper(), path)
            for path, operations in self.api.with_key(None).get("/openapi.json")["paths"].items()
            for verb, operation in operations.items()
        ]

    def request(self, call):
        text = json.dumps(CALLS[call][0])
        for name, value in self.names.items():
            text = text.replace(f'"{name}', f'"{value}')
        return json.loads(text)

    def over_rest(self, call, verb, path, key):
        request = self.request(call)
        path = path.format(id=request.pop("id", None))
        body = next((inner for inner in request.values() if isinstance(inner, dict)), request)
        status, answer = self.api.with_key(key).raw(verb, path, body)
        name = OK if status < 300 else json.loads(answer)["status"]
        assert name == OK or status == ERRORS[name][1]
        return name

    def over_grpc(self, call, key):
        try:
            self.rpc.call(call, key, self.request(call))
        except grpc.RpcError as error:
            return error.code().name
        return OK

    def effects(self):
        return self.api.pages("/v1/audit:list", "entries"), len(self.endpoint.requests)


@pytest.fixture
def scene(start_embedded, receiver):
    scene = Scene(start_embedded(), receiver.endpoint())
    with contextlib.closing(scene.rpc):
        yield scene


def expected(call):
    return ["UNAUTHENTICATED", "UNAUTHENTICATED", *CALLS[call][1:]]


def test_no_route_lets_the_wrong_key_through(scene):
    assert {call for call, _, _ in scene.routes} == CALLS.keys()
    before = scene.effects()
    answers = {route: [scene.over_rest(*route, key) for key in scene.keys] for route in scene.routes}
    assert answers == {route: expected(route[0]) for route in scene.routes}
    assert scene.effects() == before

    other = scene.api.with_key(scene.keys[-1])
    assert other.pages("/v1/webhooks:list", "webhooks") == []
    assert other.pages("/v1/webhook/deliveries:list", "deliveries") == []


def test_no_grpc_method_lets_the_wrong_key_through(scene):
    ours = {name for name, method in scene.rpc.methods.items() if not method.full_name.startswith("grpc.health.")}
    assert ours == CALLS.keys()
    before = scene.effects()
    answers = {call: [scene.over_grpc(call, key) for key in scene.keys] for call in CALLS}
    assert answers == {call: expected(call) for call in CALLS}
    assert scene.effects() == before

    # The same requests succeed for the operator, so it was the keys that were refused.
    deletions = ["DeleteKey", "DeleteWebhook", "DeleteClient"]
    in_order = [call for call in CALLS if call not in [*deletions, "RepublishDeadLetter"]] + deletions
    assert {call: scene.over_grpc(call, scene.api.key) for call in in_order} == dict.fromkeys(in_order, OK)
