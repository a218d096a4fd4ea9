"""Limits, as the receiver counts them."""

import datetime

from harness import busiest_minute, eventually, stays
from harness.waiting import clear_of_midnight


def test_the_default_limit_holds_and_nearly_all_of_it_is_used(hookline, receiver):
    client, endpoint = hookline.client(), receiver.endpoint()
    client.webhook(endpoint)
    client.publish(range(1200))
    requests = endpoint.wait(1200, timeout=200)
    assert sorted(endpoint.data()) == list(range(1200))
    assert 475 <= busiest_minute(requests) <= 500


def test_a_daily_quota_holds_after_a_restart_and_after_a_kill(hookline, receiver):
    clear_of_midnight(120)
    client, endpoint, other = hookline.client(), receiver.endpoint(), receiver.endpoint()
    webhook = client.webhook(endpoint, eventTypes=["trip.*"], limits={"perDay": 20})
    client.webhook(other, eventTypes=["booking.*"])
    client.publish(range(30))
    hookline.api.await_deliveries(webhook, 20, status="SUCCEEDED")

    for life, (end, zone) in enumerate([(hookline.stop, "Pacific/Kiritimati"), (hookline.kill, "Etc/GMT+12")], 1):
        end()
        hookline.environment["TZ"] = zone
        hookline.start()
        client.publish([100 + life])
        client.publish([life], "booking.created")
        eventually(lambda life=life: life in other.data())
        usage = eventually(
            lambda life=life: (
                (usage := hookline.api.get(f"/v1/webhooks/{webhook['id']}/usage"))["waiting"] == 10 + life and usage
            )
        )
        stays(lambda: sorted(endpoint.data()) == list(range(20)), 3)
    tomorrow = datetime.datetime.now(datetime.UTC).date() + datetime.timedelta(days=1)
    assert usage["day"] == {"used": 20, "limit": 20, "resetTime": f"{tomorrow}T00:00:00Z"}
    assert usage["waitingFor"] == "WAIT_DAILY_QUOTA"


def test_a_small_limit_holds_across_replicas_and_a_change_applies_to_what_waits(hookline, receiver):
    client, endpoint = hookline.client(), receiver.endpoint()
    webhook = client.webhook(endpoint, limits={"perMinute": 6}, retry={"delays": []})
    client.publish(range(5))
    first, second = endpoint.wait(2)
    assert second.at - first.at >= 9
    hookline.api.put(f"/v1/webhooks/{webhook['id']}", {"limits": {"perMinute": 500}})
    assert endpoint.wait(5)[-1].at - second.at < 9
    assert {one["retryCount"] for one in hookline.api.await_deliveries(webhook, 5, status="SUCCEEDED")} == {0}
