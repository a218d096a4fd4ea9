"""Whatever a delivery is waiting for, a restart does not lose it."""

import pytest

from harness import Answer, eventually, stays


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_events_in_flight_debouncing_limited_and_awaiting_a_retry_all_arrive(start, receiver, end):
    hookline = start({"debounce": [{"quiet": "8s"}]})
    client = hookline.client()
    debounced, limited = receiver.endpoint(), receiver.endpoint()
    failing, slow = receiver.endpoint([500, 200]), receiver.endpoint([Answer(delay=5), 200])
    client.webhook(debounced, eventTypes=["trip.configUpdated"])
    client.webhook(limited, eventTypes=["booking.created"], limits={"perMinute": 120})
    client.webhook(slow, eventTypes=["slow"])
    retried = client.webhook(failing, eventTypes=["payment.failed"], retry={"delays": ["8s"]})

    hookline.publish(*(client.event({"id": 1, "n": edit}, "trip.configUpdated") for edit in range(5)))
    client.publish(range(20), "booking.created")
    client.publish([1], "payment.failed")
    hookline.api.await_deliveries(retried, 1, status="RETRYING")
    client.publish([1], "slow")
    slow.wait(1)
    getattr(hookline, end)()
    assert not debounced.requests and len(limited.requests) < 20 and len(failing.requests) == 1
    hookline.start()

    eventually(lambda: set(limited.data()) == set(range(20)))
    assert debounced.wait(1)[0].json["data"]["n"] == 4
    assert len({request.id for request in failing.wait(2)}) == 1
    assert len({request.id for request in limited.requests}) == 20
    if end == "kill":
        assert len({request.id for request in slow.wait(2)}) == 1
    else:
        stays(lambda: [len(one.requests) for one in (debounced, limited, failing, slow)] == [1, 20, 2, 1], 3)


@pytest.mark.parametrize("status", [403, 500])
def test_exactly_the_scheduled_attempts_are_made_with_a_restart_between_each(start_embedded, receiver, status):
    hookline, endpoint = start_embedded(), receiver.endpoint(status)
    client = hookline.client()
    webhook = client.webhook(endpoint, retry={"delays": ["2s", "2s"]})
    client.publish([1])
    for attempts in 1, 2:
        endpoint.wait(attempts)
        hookline.stop()
        hookline.start()
    [delivery] = hookline.api.await_deliveries(webhook, 1, status="UNDELIVERABLE")
    assert [attempt["responseStatus"] for attempt in delivery["attempts"]] == [status] * 3
    assert len(endpoint.requests) == 3
