"""The API as gRPC. Its permissions are in test_api_access.py."""

import base64
import contextlib

import grpc
import pytest

from harness import eventually
from harness.rpc import Rpc


@pytest.fixture
def hookline(start_embedded):
    return start_embedded()


@pytest.fixture
def rpc(hookline):
    with contextlib.closing(Rpc(hookline.api.address)) as rpc:
        yield rpc


def event(data):
    return {"event": {"type": "trip.created", "accountId": "acme", "data": base64.b64encode(data).decode()}}


def test_reflection_and_health_need_no_key(rpc):
    ours = [f"hookline.v1.{name}Service" for name in ["Event", "Operator", "Webhook"]]
    assert {*ours, "grpc.health.v1.Health"} <= {*rpc.services}
    for service in ["", *ours]:
        eventually(lambda service=service: rpc.call("Check", request={"service": service}) == {"status": "SERVING"})


def test_grpc_and_rest_are_one_api(hookline, rpc, receiver):
    operator, endpoint = hookline.api.key, receiver.endpoint()
    rpc.call("CreateClient", operator, {"client": {"id": "acme"}})
    key = rpc.call("CreateKey", operator, {"key": {"role": "CLIENT", "clientId": "acme"}})["key"]
    webhook = rpc.call("CreateWebhook", key, {"webhook": {"endpointUrl": endpoint.url, "eventTypes": ["trip.*"]}})
    assert rpc.call("GetWebhook", key, {"id": webhook["id"]}) == hookline.api.get(f"/v1/webhooks/{webhook['id']}")

    published = rpc.call("PublishEvent", operator, event(b'{"z": 1.10, "a": 1e999}'))
    assert b'{"z": 1.10, "a": 1e999}' in endpoint.wait(1)[0].body
    logged = hookline.api.await_deliveries(webhook, 1, success=True)
    assert rpc.call("ListWebhookDeliveries", key, {"filter": {"eventId": published["id"]}})["deliveries"] == logged


def test_an_update_changes_what_its_mask_names_or_else_what_is_set(hookline, rpc, receiver):
    webhook = hookline.client().webhook(receiver.endpoint(), name="a", limits={"perDay": 5})

    def update(fields, **mask):
        updated = rpc.call("UpdateWebhook", hookline.api.key, {"id": webhook["id"], "webhook": fields} | mask)
        return updated["name"], updated["eventTypes"], updated["isActive"], updated["limits"]

    assert update({"isActive": False}) == ("a", ["*"], False, {"perDay": 5})
    masked = update({"name": "b", "limits": {"perMinute": 1}}, updateMask="eventTypes,limits.perMinute")
    assert masked == ("a", [], False, {"perDay": 5, "perMinute": 1})


def test_an_error_has_the_same_code_and_words(hookline, rpc):
    hookline.client()
    for call, request, code, words in [
        ("CreateClient", {"client": {"id": "acme"}}, "ALREADY_EXISTS", "id: "),
        ("GetWebhook", {"id": "é"}, "NOT_FOUND", "no webhook"),
        ("UpdateClient", {"id": "acme", "updateMask": "colour"}, "INVALID_ARGUMENT", "`colour`"),
        ("PublishEvent", event(b"{"), "INVALID_ARGUMENT", "`data` is not JSON"),
        ("PublishEvent", event(b"[" * 128 + b"]" * 128), "INVALID_ARGUMENT", "128 levels"),
        ("PublishEvent", event(b"1" * ((1 << 20) + 1)), "INVALID_ARGUMENT", "1 MiB"),
        ("PublishEvent", event(b"1" * (2 << 20)), "INVALID_ARGUMENT", "1 MiB"),
    ]:
        with pytest.raises(grpc.RpcError) as caught:
            rpc.call(call, hookline.api.key, request)
        assert caught.value.code().name == code and words in caught.value.details(), caught.value
