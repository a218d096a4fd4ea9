"""MoeGo's nine webhook calls, in the shapes that its documents give and that its generated clients send."""

import base64

from harness.refusals import refused

TYPES = {name: {"description": name.lower()} for name in ["HEALTH_CHECK", "APPOINTMENT_CREATED", "PET_CREATED"]}
FORMATS = ["CONTENT_TYPE_UNSPECIFIED", "CONTENT_TYPE_JSON"]


def test_a_program_written_for_moego_works_unchanged(start_embedded, receiver):
    hookline, endpoint = start_embedded({"default_dialect": "moego", "event_types": TYPES}), receiver.endpoint()
    client = hookline.client(organizations=[{"id": "org_7"}, {"id": "biz_7"}])
    api = client.api()

    def call(method, path, body=None):
        return api.call(method, path, body, {"Authorization": f"Basic {api.key}"})

    headers = {"Authorization": {"values": ["Bearer receivers-token"]}}
    settings = {
        "endpoint_url": endpoint.url,
        "organizations": [{"id": "org_7"}, {"id": "biz_7", "type": "BUSINESS"}],
        "event_types": ["APPOINTMENT_CREATED"],
        "secret_token": "plain-text-secret",
        "content_type": "CONTENT_TYPE_UNSPECIFIED",
        "is_active": True,
        "verify_ssl": True,
        "headers": headers,
    }
    webhook = call("POST", "/v1/webhooks", settings)
    path = f"/v1/webhooks/{webhook['id']}"
    assert call("GET", path) == webhook
    assert (webhook["secretToken"], webhook["headers"]) == ("plain-text-secret", headers)

    unset = {"secretToken": None, "isActive": None, "verifySsl": None}
    updated = call("PUT", path, {"id": webhook["id"], "endpointUrl": endpoint.url, "eventTypes": [*TYPES]} | unset)
    assert updated == webhook | {"eventTypes": [*TYPES], "updatedTime": updated["updatedTime"]}
    with refused("INVALID_ARGUMENT", "`PET_CREATED`"):
        call("PUT", path, {"eventTypes": ["PET_CREATD"]})
    assert [one["name"] for one in call("GET", "/v1/eventTypes")["eventTypes"]] == sorted(TYPES)

    call("POST", "/v1/webhooks", {"endpointUrl": endpoint.url + "/idle", "eventTypes": []})
    page = call("POST", "/v1/webhooks:list", {"pagination": {"pageSize": 1, "pageToken": "1"}, "filter": None})
    assert 0 < len(page["nextPageToken"]) <= 64
    conditions = {"is_active": True, "event_types": ["PET_CREATED"], "created_time": {}}
    page = call("POST", "/v1/webhooks:list", {"pagination": {"page_size": "500"}, "filter": conditions})
    assert page == {"webhooks": [updated], "nextPageToken": ""}

    call("POST", f"{path}/test", {"eventType": "TYPE_UNSPECIFIED", "payload": None})
    endpoint.answer = 500
    failed = call("POST", f"{path}/test", {"id": webhook["id"], "event_type": "PING", "payload": '{ "hello": "you" }'})
    assert [request.json["type"] for request in endpoint.requests] == ["PING", "PING"]
    assert endpoint.requests[1].json["payload"] == {"hello": "you"}
    assert base64.b64decode(failed["requestBody"]) == endpoint.requests[1].body
    assert [failed["responseFormat"], failed["requestFormat"]] == FORMATS

    names = {"id": failed["id"], "webhook_id": webhook["id"]}
    assert call("GET", f"/v1/webhook/deliveries/{failed['id']}?webhook_id={webhook['id']}") == failed
    assert call("GET", f"/v1/webhook/deliveries/{failed['id']}", names) == failed
    request = {"webhook_id": webhook["id"], "pagination": {"page_size": 1}}
    assert 0 < len(call("POST", "/v1/webhook/deliveries:list", request)["nextPageToken"]) <= 64
    conditions = {"success": False, "delivery_time": {"start_time": "2024-01-01T00:00:00Z", "end_time": None}}
    assert call("POST", "/v1/webhook/deliveries:list", request | {"filter": conditions})["deliveries"] == [failed]

    endpoint.answer = 200
    again = call("POST", f"/v1/webhooks/deliveries/{failed['id']}/redeliver", names)
    assert (again["id"], again["success"], again["retryCount"]) == (failed["id"], True, 1)
    assert call("DELETE", path) == {}
    with refused("NOT_FOUND"):
        call("GET", path)
