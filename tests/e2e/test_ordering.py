"""An ordered webhook gets one request at a time, in publish order, whatever happens around it."""

import itertools

from harness import HANG, Answer, eventually, stays

QUICK_RETRIES = {"delays": ["0.2s"] * 100}


def runs(numbers):
    """Without the repeats that follow each other."""
    return [number for number, _ in itertools.groupby(numbers)]


def test_order_holds_through_retries_and_a_kill_while_a_neighbour_goes_on(hookline, receiver):
    def answer(request):
        number = request.json["data"]["n"]
        if number == held:
            return 500 if number == 3 else HANG
        return 503 if number % 4 == 0 and ordered.data().count(number) == 1 else 200

    client, ordered, neighbour, held = hookline.client(), receiver.endpoint(answer), receiver.endpoint(), 3
    webhook = client.webhook(ordered, ordered=True, retry=QUICK_RETRIES)
    client.webhook(neighbour)
    client.publish(range(15))
    neighbour.wait(15)
    eventually(lambda: ordered.data().count(3) >= 3)
    assert runs(ordered.data()) == [0, 1, 2, 3]

    held = 9
    eventually(lambda: 9 in ordered.data())
    # A crash repeats what was sent since the last commit, so that is let through first.
    hookline.api.await_deliveries(webhook, 9, status="SUCCEEDED")
    hookline.kill("dispatcher")
    held = None
    hookline.start()
    client.publish(range(15, 20))
    hookline.api.await_deliveries(webhook, 20, timeout=120, status="SUCCEEDED")
    assert runs(ordered.data()) == list(range(20)) and ordered.data().count(9) == 2
    eventually(lambda: set(neighbour.data()) == set(range(20)))


def test_a_kill_in_full_flow_repeats_deliveries_but_skips_none(start_kafka, receiver):
    hookline, endpoint = start_kafka(), receiver.endpoint()
    client = hookline.client(limits={"perMinute": 6000})
    webhook = client.webhook(endpoint, ordered=True)
    client.publish(range(200))
    endpoint.wait(40)
    hookline.kill("dispatcher")
    hookline.start().api.await_deliveries(webhook, 200, timeout=120, status="SUCCEEDED")
    numbers = endpoint.data()
    assert list(dict.fromkeys(numbers)) == list(range(200))
    assert sum(after != before + 1 for before, after in itertools.pairwise(numbers)) <= 1


def test_a_handover_waits_for_the_request_in_flight(start_kafka, receiver):
    hookline, endpoint = start_kafka(), receiver.endpoint(Answer(delay=0.5))
    client = hookline.client()
    webhook = client.webhook(endpoint, ordered=True)
    client.publish(range(16))
    for process in hookline.running("dispatcher"):
        endpoint.wait(min(16, len(endpoint.requests) + 2))
        process.stop()
        hookline.start()
    hookline.api.await_deliveries(webhook, 16, timeout=120, status="SUCCEEDED")
    assert endpoint.data() == list(range(16))
    assert all(after.at - before.at >= 0.49 for before, after in itertools.pairwise(endpoint.requests))


def test_the_rest_wait_until_a_failing_delivery_is_final(start_embedded, receiver):
    hookline, endpoint = start_embedded(), receiver.endpoint([500, 500, 200])
    client = hookline.client()
    webhook = client.webhook(endpoint, ordered=True, retry={"delays": ["2s"]})
    client.publish(range(3))
    endpoint.wait(1)
    hookline.api.await_deliveries(webhook, 2, status="SUCCEEDED")
    assert endpoint.data() == [0, 0, 1, 2]


def test_a_redelivery_that_succeeds_lets_the_rest_go(start_embedded, receiver):
    hookline, endpoint = start_embedded(), receiver.endpoint([500, 200])
    client = hookline.client()
    webhook = client.webhook(endpoint, ordered=True, retry={"delays": ["3600s"]})
    client.publish(range(3))
    [failed] = hookline.api.await_deliveries(webhook, 1, status="RETRYING")
    eventually(lambda: [one["waitingFor"] for one in hookline.api.deliveries(webhook)][:2] == ["WAIT_ORDER"] * 2)
    stays(lambda: endpoint.data() == [0], 0.5)
    hookline.api.post(f"/v1/webhooks/deliveries/{failed['id']}/redeliver", {"webhookId": webhook["id"]})
    endpoint.wait(4)
    assert endpoint.data() == [0, 0, 1, 2]
