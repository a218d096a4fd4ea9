"""Each call of the REST API, its conventions and its errors."""

import base64
import json
import socket
from datetime import UTC, datetime, timedelta, timezone
from urllib.parse import urlsplit

import pytest
from standardwebhooks import Webhook

from harness import Answer, eventually, stays
from harness.deployment import TOGETHER
from harness.refusals import refused
from harness.waiting import clear_of_midnight

SETTINGS = {"plans": {"free": {"max_webhooks": 0}, "small": {"max_webhooks": 1, "per_minute": 100}}}
LAYOUT = TOGETHER
DELIVERIES = "/v1/webhook/deliveries"


@pytest.fixture
def client(shared):
    return shared.client(None)


@pytest.fixture
def api(client):
    return client.api()


@pytest.fixture
def endpoint(receiver):
    return receiver.endpoint()


@pytest.fixture
def create(api, endpoint):
    """Creates a webhook with the client's key, at a path below the endpoint's."""

    def create(path="", **fields):
        return api.post("/v1/webhooks", {"endpointUrl": endpoint.url + path, "eventTypes": ["*"]} | fields)

    return create


def at(webhook, action=""):
    return f"/v1/webhooks/{webhook['id']}{action}"


def ids(items):
    return [item["id"] for item in items]


def test_a_webhook_is_created_with_its_defaults_read_and_deleted(api, client, create, endpoint):
    webhook = create(name="Trips")
    expected = {"clientId": client.id, "name": "Trips", "endpointUrl": endpoint.url, "dialect": "standard"}
    expected |= {"isActive": True, "verifySsl": True, "ordered": False, "contentType": "CONTENT_TYPE_JSON"}
    assert webhook.items() >= expected.items()
    assert webhook["id"].startswith("whk_") and webhook["secretToken"].startswith("whsec_")
    assert api.get(at(webhook)) == webhook | {"secretToken": ""}
    assert api.delete(at(webhook)) == {}
    for method in ["GET", "PUT", "DELETE"]:
        with refused("NOT_FOUND"):
            api.call(method, at(webhook), {})


def test_a_create_is_refused_for_each_reason(shared, api, create, endpoint):
    create()
    with refused("ALREADY_EXISTS", "endpointUrl"):
        create("#another-spelling")
    with refused("NOT_FOUND", "biz_9"):
        create("/1", organizations=[{"id": "biz_9"}])
    with refused("INVALID_ARGUMENT", "endpointUrl"):
        api.post("/v1/webhooks", {"eventTypes": ["*"]})
    with refused("INVALID_ARGUMENT", "eventTypes"):
        api.post("/v1/webhooks", {"endpointUrl": endpoint.url + "/1"})
    with refused("INVALID_ARGUMENT", "clientId"):
        shared.api.post("/v1/webhooks", {"endpointUrl": endpoint.url, "eventTypes": ["*"]})
    with refused("PERMISSION_DENIED", "plan"):
        shared.client(None, plan="free").webhook(endpoint)
    small = shared.client(None, plan="small")
    small.webhook(endpoint)
    with refused("RESOURCE_EXHAUSTED", "limit of 1"):
        small.webhook(endpoint.url + "/1")


def test_a_bad_field_is_refused_by_its_name(api, create):
    for fields, words in [
        ({"eventTyps": []}, ["eventTyps", "did you mean `eventTypes`"]),
        ({"filters": [{"pat": "/a"}]}, ["filters[0].pat", "`path`"]),
        ({"filters": [{"path": "a", "op": "EQ", "value": 1}]}, ["filters[0]", "pointer"]),
        ({"filters": [{"path": "/a", "op": "IN", "value": 1}]}, ["filters[0]", "list"]),
        ({"isActive": "yes"}, ["isActive"]),
        ({"name": "a\0b"}, ["name"]),
        ({"dialect": "standart"}, ["dialect", "`standard`"]),
        ({"contentType": 7}, ["contentType"]),
        ({"timeout": "0s"}, ["timeout"]),
        ({"retry": {"delays": ["-1s"]}}, ["retry.delays"]),
        ({"limits": {"perMinute": 0}}, ["limits.perMinute"]),
        ({"secretToken": "whsec_%%%"}, ["secretToken"]),
        ({"organizations": [{"id": "biz_1", "type": "COMPANY"}]}, ["organizations", "BUSINESS"]),
        ({"oauth2": {"tokenUrl": "token"}}, ["oauth2.tokenUrl"]),
        ({"clientCertificate": {"certificatePem": "a", "keyPem": "b"}}, ["clientCertificate"]),
    ]:
        with refused("INVALID_ARGUMENT", *words):
            create(**fields)
    assert api.pages("/v1/webhooks:list", "webhooks") == []


def test_a_body_is_json_whatever_its_label_spelling_or_encoding(api, client, endpoint):
    body = {"endpoint_url": endpoint.url, "event_types": ["a"], "id": "mine", "created_time": "2001-01-01T00:00:00Z"}
    webhook = api.call("POST", "/v1/webhooks", json.dumps(body).encode("utf-16"), {"Content-Type": "text/plain"})
    assert webhook["eventTypes"] == ["a"] and webhook["id"] != "mine" and not webhook["createdTime"].startswith("2001")
    assert api.put(at(webhook), {"id": webhook["id"], "name": "b"})["name"] == "b"
    for bad, words in [({"id": "whk_other"}, "id"), (b"{", "not JSON"), (b"[]", "object"), (b'{"a":"\xe9"}', "UTF-8")]:
        with refused("INVALID_ARGUMENT", words):
            api.put(at(webhook), bad)
    with refused("NOT_FOUND", "/openapi.json"):
        api.get("/v1/nothing")
    with refused("UNIMPLEMENTED"):
        api.call("PATCH", at(webhook))


def test_a_key_comes_as_bearer_or_basic(api):
    as_user = base64.b64encode(f"{api.key}:".encode()).decode()
    for header in [f"Bearer {api.key}", f"bearer {api.key}", f"Basic {api.key}", f"Basic {as_user}"]:
        assert api.call("GET", "/v1/eventTypes", headers={"Authorization": header}) == {"eventTypes": []}
    for header in [api.key, "Bearer ", f"Digest {api.key}", f"Bearer {api.key}x"]:
        with refused("UNAUTHENTICATED"):
            api.call("GET", "/v1/eventTypes", headers={"Authorization": header})


def test_an_update_changes_only_the_keys_that_were_sent(api, client, create, endpoint):
    headers, limits = {"X-Key": {"values": ["one", "two"]}}, {"perMinute": 400, "perDay": 9}
    webhook = create(name="a", headers=headers, limits=limits, timeout="5s", isActive=False)
    assert "one" not in webhook["headers"]["X-Key"]["values"]

    updated = api.put(at(webhook), {"limits": {"perDay": 8}, "eventTypes": [], "timeout": None, "isActive": None})
    assert (updated["name"], updated["isActive"], updated["eventTypes"]) == ("a", False, [])
    assert updated["limits"] == {"perMinute": 400, "perDay": 8} and "timeout" not in updated
    assert updated["createdTime"] == webhook["createdTime"] and updated["updatedTime"] != webhook["updatedTime"]

    # What a read gave is sent back whole, with its masked headers and no secret.
    api.put(at(webhook), api.get(at(webhook)) | {"isActive": True, "eventTypes": ["*"]})
    client.publish([1])
    [request] = endpoint.wait(1)
    Webhook(webhook["secretToken"]).verify(request.body, request.headers)
    assert [value for name, value in request.header_lines if name == "X-Key"] == ["one", "two"]
    with refused("ALREADY_EXISTS"):
        api.put(at(create("/other")), {"endpointUrl": endpoint.url})


def test_an_empty_list_of_types_matches_nothing(api, client, create, endpoint):
    silent, listening = create("/silent", eventTypes=[]), create()
    client.publish([1])
    api.await_deliveries(listening, 1, success=True)
    assert api.deliveries(silent) == [] and len(endpoint.requests) == 1


def test_only_the_operator_raises_a_limit(shared, api, create):
    webhook = create(limits={"perMinute": 10})
    with refused("PERMISSION_DENIED", "limits.perMinute", "500"):
        api.put(at(webhook), {"limits": {"perMinute": 501}})
    assert shared.api.put(at(webhook), {"limits": {"perMinute": 900}})["effectiveLimits"]["perMinute"] == 900
    assert api.put(at(webhook), {"limits": {"perDay": 5}})["effectiveLimits"]["perMinute"] == 900


def test_webhooks_are_listed_newest_first_in_pages_and_by_filter(api, create):
    made = [create(f"/{n}", isActive=n != 3, eventTypes=["trip.*" if n < 2 else "b"]) for n in range(22)][::-1]
    for body in [None, {"pagination": {"pageToken": ""}}, {"pagination": {"pageToken": "1"}}]:
        page = api.post("/v1/webhooks:list", body)
        assert ids(page["webhooks"]) == ids(made[:20])
    create("/newer", eventTypes=["b"])
    last = api.post("/v1/webhooks:list", {"pagination": {"pageToken": page["nextPageToken"]}})
    assert (ids(last["webhooks"]), last["nextPageToken"]) == (ids(made[20:]), "")

    between = {"startTime": made[5]["createdTime"], "endTime": made[2]["createdTime"]}
    for conditions, expected in [
        ({"isActive": False}, [made[-4]]),
        ({"eventTypes": ["trip.created"]}, made[-2:]),
        ({"createdTime": between}, made[3:6]),
        ({"updatedTime": between}, made[3:6]),
    ]:
        assert ids(api.pages("/v1/webhooks:list", "webhooks", {"filter": conditions}, size=2)) == ids(expected)
    for pagination in [{"pageToken": "not a token"}, {"pageToken": "2"}, {"pageSize": -1}]:
        with refused("INVALID_ARGUMENT", "pagination"):
            api.post("/v1/webhooks:list", {"pagination": pagination})


def test_a_test_is_one_attempt_also_when_inactive_and_answers_with_its_delivery(api, create, endpoint):
    webhook = create(isActive=False, retry={"delays": ["0s"]})
    for body, kind, data in [
        (None, "webhook.test", {"test": {}}),
        ({"eventType": "a.b", "payload": base64.b64encode(b'{"a":1}').decode()}, "a.b", {"a": 1}),
        ({"payload": "hello there"}, "webhook.test", {"validation": "hello there"}),
    ]:
        delivery = api.post(at(webhook, "/test"), body)
        sent = endpoint.requests[-1]
        assert (sent.json["type"], sent.json["data"], sent.id) == (kind, data, delivery["id"])
        assert delivery["success"] and api.get(f"{DELIVERIES}/{delivery['id']}") == delivery
    endpoint.answer = 500
    delivery = api.post(at(webhook, "/test"))
    assert (delivery["status"], delivery["success"], delivery["responseStatus"]) == ("UNDELIVERABLE", False, 500)
    assert len(endpoint.requests) == 4 and api.post(at(webhook, "/replay")) == {"count": 0}


def test_usage_counts_every_request_and_a_spent_quota_refuses_tests_and_redeliveries(api, client, create, endpoint):
    clear_of_midnight(30)
    webhook = create(limits={"perDay": 2})
    sent = [api.post(at(webhook, "/test")) for _ in range(2)]
    for path in [at(webhook, "/test"), f"{DELIVERIES}/{sent[0]['id']}/redeliver"]:
        with refused("RESOURCE_EXHAUSTED", "2 requests a day"):
            api.post(path)
    client.publish([1])
    usage = eventually(lambda: (usage := api.get(at(webhook, "/usage")))["waitingFor"] == "WAIT_DAILY_QUOTA" and usage)
    tomorrow = f"{datetime.now(UTC).date() + timedelta(1)}T00:00:00Z"
    assert usage["day"] == {"used": 2, "limit": 2, "resetTime": tomorrow}
    assert (usage["month"]["used"], usage["waiting"], usage["health"]) == (2, 1, "HEALTHY")
    [waiting] = api.await_deliveries(webhook, 1, status="PENDING")
    assert (waiting["waitingFor"], waiting["attempts"], len(endpoint.requests)) == ("WAIT_DAILY_QUOTA", [], 2)
    assert waiting["id"] not in ids(api.deliveries(webhook, success=False))


def test_a_limit_that_leaves_no_room_refuses_a_test(api, create):
    webhook = create(limits={"perMinute": 1})
    with refused("RESOURCE_EXHAUSTED", "a minute"):
        for _ in range(2):
            api.post(at(webhook, "/test"))


def test_the_log_shows_the_exact_request_and_the_answer_of_every_attempt(api, client, create, endpoint, receiver):
    endpoint.answer = [Answer(503, {"X-Why": "busy"}, b"\xff" * 5000), Answer(201, body=b"thanks")]
    webhook = create("?token=1", retry={"delays": ["0.1s"]}, headers={"X-Key": {"values": ["marker"]}})
    client.deployment.publish(client.event({"name": "é\u2028<&>"}, id="e-1"))
    [delivery] = api.await_deliveries(webhook, 1, success=True)
    assert (delivery["eventId"], delivery["status"], delivery["retryCount"]) == ("e-1", "SUCCEEDED", 1)
    for attempt, request in zip(delivery["attempts"], endpoint.requests, strict=True):
        assert base64.b64decode(attempt["requestBody"]) == request.body
        assert (attempt["requestUrl"], attempt["deliveredTo"]) == (webhook["endpointUrl"], f"127.0.0.1:{receiver.port}")
        logged = {name.lower(): header["values"] for name, header in attempt["requestHeaders"].items()}
        assert logged.pop("x-key") != ["marker"] and "webhook-signature" in logged
        assert all(values == [request.headers[name]] for name, values in logged.items())
    first, second = delivery["attempts"]
    assert (first["responseStatus"], first["success"], first["responseTruncated"]) == (503, False, True)
    assert base64.b64decode(first["responseBody"]) == b"\xff" * 4096 and "503" in first["error"]
    assert {name.lower(): header for name, header in first["responseHeaders"].items()}["x-why"] == {"values": ["busy"]}
    assert all(delivery[field] == second[field] for field in second.keys() & delivery.keys())
    assert base64.b64decode(delivery["responseBody"]) == b"thanks"
    assert api.get(f"/v1/webhooks/deliveries/{delivery['id']}") == delivery


def test_an_event_id_leads_to_all_its_deliveries_that_the_key_may_see(shared, api, client, create, endpoint):
    partner = shared.client(None, organizations=[{"id": client.id}])
    own, theirs = [create("/1"), create("/2")], partner.webhook(endpoint)
    shared.publish(client.event(id=f"of-{client.id}"), client.event(id="another"))

    def reached(api):
        found = api.pages(f"{DELIVERIES}:list", "deliveries", {"filter": {"eventId": f"of-{client.id}"}})
        return sorted(delivery["webhookId"] for delivery in found)

    eventually(lambda: reached(shared.api) == sorted(ids([*own, theirs])))
    assert reached(api) == sorted(ids(own))


def test_a_redelivery_keeps_the_id_and_its_success_cancels_the_retries(api, client, create, endpoint):
    endpoint.answer = [500, 200]
    webhook, other = create(retry={"delays": ["3600s"]}), create("/other", eventTypes=[])
    client.publish([1])
    [failed] = api.await_deliveries(webhook, 1, success=False)
    assert (failed["status"], failed["waitingFor"]) == ("RETRYING", "WAIT_RETRY") and failed["nextAttemptTime"]
    with refused("NOT_FOUND"):
        api.post(f"{DELIVERIES}/{failed['id']}/redeliver", {"webhookId": other["id"]})
    again = api.post(f"/v1/webhooks/deliveries/{failed['id']}/redeliver", {"webhookId": webhook["id"]})
    assert (again["status"], len(again["attempts"]), "nextAttemptTime" in again) == ("SUCCEEDED", 2, False)
    assert [request.id for request in endpoint.requests] == [failed["id"]] * 2
    eventually(lambda: api.get(at(webhook, "/usage"))["waiting"] == 0)


def test_what_a_pause_skipped_is_replayed_oldest_first(api, client, create, endpoint):
    webhook = create(isActive=False, ordered=True)
    client.publish(range(5))
    client.publish([5], "booking.created")
    api.await_deliveries(webhook, 6, status="SKIPPED")
    api.put(at(webhook), {"isActive": True})
    assert api.post(at(webhook, "/replay"), {"filter": {"eventTypes": ["trip.*"]}}) == {"count": 5}
    api.await_deliveries(webhook, 5, success=True)
    assert api.post(at(webhook, "/replay")) == {"count": 1}
    endpoint.wait(6)
    assert endpoint.data() == list(range(6))


def test_retries_replays_and_the_log_keep_every_byte_and_each_is_signed_afresh(api, client, create, endpoint):
    data = b'{"z":9007199254740993,"a":{"y":20000001,"b":1.10},"d":1e308,"e":-0.0}'
    endpoint.answer = [500, 500, 200]
    webhook = create(retry={"delays": ["1s"]})
    client.deployment.publish(b'{"type":"a","accountId":"%s","data":%s}' % (client.id.encode(), data))
    [delivery] = api.await_deliveries(webhook, 1, status="UNDELIVERABLE")
    assert api.post(at(webhook, "/replay")) == {"count": 1}
    api.await_deliveries(webhook, 1, success=True)
    logged = api.post(f"{DELIVERIES}/{delivery['id']}/redeliver")["attempts"]
    [body] = {request.body for request in endpoint.requests} | {base64.b64decode(one["requestBody"]) for one in logged}
    assert data in body and [one["number"] for one in logged] == [1, 2, 3, 4]

    api.post(at(webhook, "/test"))
    for request in endpoint.requests:
        Webhook(webhook["secretToken"]).verify(request.body, request.headers)
    first, *later = (int(request.headers["webhook-timestamp"]) for request in endpoint.requests)
    assert len(later) == 4 and min(later) > first


def test_a_url_with_a_password_or_past_the_limit_is_refused_and_a_long_one_works(api, create, endpoint):
    with refused("INVALID_ARGUMENT", "endpointUrl", "custom header") as caught:
        create(endpointUrl=endpoint.url.replace("//", "//bob:p%40ss%23@"))
    assert "p%40ss" not in caught.value.message
    query = "?a=".ljust(4096 - len(endpoint.url) - 7, "x") + "&last=1"
    api.post(at(create(query), "/test"))
    assert endpoint.requests[0].target == endpoint.path + query
    with refused("INVALID_ARGUMENT", "4096"):
        create(query + "1")


def test_header_names_ignore_case_and_nothing_unsendable_is_saved(api, create, endpoint):
    webhook = create(headers={name: {"values": [name]} for name in ["user-agent", "X-Key", "x-key"]})
    assert len(webhook["headers"]) == 2
    api.post(at(webhook, "/test"))
    custom = [line for line in endpoint.requests[0].header_lines if line[0] in ["User-Agent", "X-Key"]]
    assert sorted(custom) == [["User-Agent", "user-agent"], ["X-Key", "X-Key"], ["X-Key", "x-key"]]
    reserved = [(name, "1") for name in ["content-length", "Host", "WEBHOOK-SIGNATURE"]]
    for name, value in [*reserved, ("X-A", "marker\n"), ("X-B", "東京"), ("X-C", 5), ("X-D:", "marker")]:
        with refused("INVALID_ARGUMENT", name) as caught:
            api.put(at(webhook), {"headers": {name: {"values": [value]}}})
        assert "marker" not in caught.value.message


def test_a_queued_retry_follows_what_happens_to_its_webhook(api, client, create, receiver):
    endpoints, new_home = [receiver.endpoint([500, 200]) for _ in range(4)], receiver.endpoint()
    webhooks = [create(endpointUrl=endpoint.url, retry={"delays": ["4s"]}) for endpoint in endpoints]
    deleted, paused, moved, rotated = webhooks
    client.publish([1])
    for endpoint in endpoints:
        endpoint.wait(1)
    api.delete(at(deleted))
    api.put(at(paused), {"isActive": False})
    api.put(at(moved), {"endpointUrl": new_home.url})
    secret = api.post(at(rotated, "/rotateSecret"), {"overlap": "0s"})["secretToken"]

    retry = endpoints[3].wait(2)[1]
    Webhook(secret).verify(retry.body, retry.headers)
    assert secret != rotated["secretToken"] and " " not in retry.headers["webhook-signature"]
    assert new_home.wait(1)[0].id == endpoints[2].requests[0].id
    for webhook, reason in [(deleted, "deleted"), (paused, "inactive")]:
        [delivery] = api.await_deliveries(webhook, 1, status="SKIPPED")
        assert reason in delivery["error"] and len(delivery["attempts"]) == 1
    stays(lambda: [len(endpoint.requests) for endpoint in endpoints] == [1, 1, 1, 2], 0.3)


def test_both_bounds_of_time_apply_in_any_offset_and_leave_the_order_alone(api, create):
    webhook = create()
    sent = [api.post(at(webhook, "/test")) for _ in range(5)][::-1]
    east = timezone(timedelta(hours=2))
    start, end = (datetime.fromisoformat(sent[n]["createdTime"]).astimezone(east).isoformat() for n in (3, 0))

    def listed(**bounds):
        return ids(api.pages(f"{DELIVERIES}:list", "deliveries", {"filter": {"deliveryTime": bounds}}, size=2))

    assert listed(startTime=start) == ids(sent[:4])
    assert listed(startTime=start, endTime=end) == ids(sent[1:4])
    with refused("INVALID_ARGUMENT", "filter.deliveryTime.startTime", "%2B"):
        listed(startTime=start.replace("+", "%2B"))
    with refused("INVALID_ARGUMENT", "before"):
        listed(startTime=end, endTime=start)


def test_an_event_is_accepted_with_its_id_and_a_batch_is_checked_whole(shared, client, create, endpoint):
    create(ordered=True)
    publisher = shared.api.with_key(shared.api.post("/v1/keys", {"role": "PUBLISHER"})["key"])
    with refused("INVALID_ARGUMENT", "events[1]", "`type`"):
        publisher.post("/v1/events:batch", {"events": [client.event({"n": 0}), {"accountId": 1, "data": 1}]})
    with refused("INVALID_ARGUMENT", "1000"):
        publisher.post("/v1/events:batch", {"events": [client.event({"n": 0})] * 1001})
    assert publisher.raw("POST", "/v1/events", client.event({"n": 1}, id="e")) == (202, b'{"id":"e"}')
    status, answer = publisher.raw("POST", "/v1/events:batch", {"events": [client.event({"n": 2})] * 2})
    assert status == 202 and len(set(json.loads(answer)["ids"])) == 2
    endpoint.wait(3)
    assert endpoint.data() == [1, 2, 2]


def test_a_publisher_key_with_a_client_publishes_for_no_other(shared):
    client = shared.client(None, organizations=[{"id": "biz_own"}])
    publisher = shared.api.with_key(shared.api.post("/v1/keys", {"role": "PUBLISHER", "clientId": client.id})["key"])
    assert publisher.post("/v1/events", client.event(organizations=["biz_own"]))["id"]
    for event in [client.event(accountId="other"), client.event(organizations=["other"])]:
        with refused("PERMISSION_DENIED", "other"):
            publisher.post("/v1/events", event)


def test_a_body_past_1_mib_or_128_levels_is_refused_with_the_limit(shared, api, create):
    def event(data):
        return b'{"type":"a","accountId":"nobody","data":%s}' % data

    def nested(levels):
        return b"[" * levels + b"]" * levels

    largest = event(b'"%s"' % (b"x" * ((1 << 20) - len(event(b'""')))))
    for body in [largest, event(nested(127))]:
        shared.api.post("/v1/events", body)
    for body, limit in [(largest + b" ", "1 MiB"), (event(nested(128)), "128"), (event(nested(100_000)), "128")]:
        for path in ["/v1/events", "/v1/webhooks"]:
            with refused("INVALID_ARGUMENT", limit):
                shared.api.post(path, body)
    for body, limit in [(largest.replace(b"x", b"xx", 1), "1 MiB"), (event(nested(128)), "128")]:
        with refused("INVALID_ARGUMENT", "events[0]", limit):
            shared.api.post("/v1/events:batch", b'{"events":[%s]}' % body)
    # Protobuf has a limit of its own on nesting, which must not surface as a fault.
    for levels in range(44, 54):
        with refused("INVALID_ARGUMENT"):
            create(filters=[{"path": "/a", "op": "EQ", "value": json.loads(nested(levels))}])


def test_a_body_that_is_announced_too_large_is_refused_before_it_is_sent(shared):
    host, port = shared.api.address.split(":")
    head = f"POST /v1/events HTTP/1.1\r\nHost: {host}\r\nAuthorization: Bearer {shared.api.key}\r\n"
    with socket.create_connection((host, port), timeout=10) as connection:
        connection.sendall(f"{head}Content-Length: {1 << 30}\r\n\r\n".encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 400")


def test_a_client_is_created_changed_listed_and_deleted_with_all_it_has(shared, endpoint):
    operator, path = shared.api, "/v1/clients/a%2Fb%20%C3%A9"
    client = shared.client("a/b é", name="A", plan="small", organizations=[{"id": "cop_1"}], limits={"perDay": 7})
    read = operator.get(path)
    assert read["organizations"] == [{"id": "cop_1", "type": "COMPANY"}]
    assert read["effectiveLimits"].items() >= {"maxWebhooks": 1, "perMinute": 100, "perDay": 7}.items()
    with refused("ALREADY_EXISTS"):
        shared.client(client.id)
    with refused("INVALID_ARGUMENT", "plan", "`small`"):
        operator.put(path, {"plan": "smal"})
    updated = operator.put(path, {"organizations": [], "limits": {"maxWebhooks": 2}})
    assert (updated["name"], updated["organizations"], updated["limits"]) == ("A", [], {"perDay": 7, "maxWebhooks": 2})
    assert operator.pages("/v1/clients:list", "clients", size=3)[0] == updated

    webhook, own = client.webhook(endpoint), client.api()
    assert operator.delete(path) == {}
    for gone in [path, at(webhook)]:
        with refused("NOT_FOUND"):
            operator.get(gone)
    with refused("UNAUTHENTICATED"):
        own.get("/v1/eventTypes")


def test_a_key_is_shown_once_and_each_change_is_audited_without_its_secrets(shared, client, endpoint):
    operator = shared.api
    key = operator.post("/v1/keys", {"role": "CLIENT", "clientId": client.id})
    assert operator.pages("/v1/keys:list", "keys", {"clientId": client.id}) == [key | {"key": ""}]
    webhook = client.webhook(endpoint)
    operator.with_key(key["key"]).put(at(webhook), {"headers": {"X-Key": {"values": ["marker"]}}})
    assert operator.delete(f"/v1/keys/{key['id']}") == {}

    entries = operator.pages("/v1/audit:list", "entries", {"clientId": client.id}, size=2)
    assert [(entry["actor"], entry["action"], entry["resourceId"]) for entry in entries] == [
        ("operator", "key.revoked", key["id"]),
        (key["id"], "webhook.updated", webhook["id"]),
        ("operator", "webhook.created", webhook["id"]),
        ("operator", "key.created", key["id"]),
        ("operator", "client.created", client.id),
    ]
    assert entries[1]["summary"] == "changed headers"
    for status, body in [
        ("INVALID_ARGUMENT", {}),
        ("INVALID_ARGUMENT", {"role": "CLIENT"}),
        ("NOT_FOUND", {"role": "CLIENT", "clientId": "nobody"}),
    ]:
        with refused(status):
            operator.post("/v1/keys", body)
    with refused("NOT_FOUND"):
        operator.delete(f"/v1/keys/{key['id']}")


def test_a_console_link_is_short_lived_and_no_api_key(shared, client):
    link = shared.api.post(f"/v1/clients/{client.id}/consoleLink")
    assert link["url"].startswith(f"{shared.api.url}/console")
    assert timedelta(0) < datetime.fromisoformat(link["expireTime"]) - datetime.now(UTC) <= timedelta(minutes=15)
    with refused("UNAUTHENTICATED"):
        shared.api.with_key(urlsplit(link["url"]).query.removeprefix("pass=")).get("/v1/eventTypes")
    with refused("NOT_FOUND"):
        shared.api.post("/v1/clients/nobody/consoleLink")
