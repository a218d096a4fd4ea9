"""Has one version of Hookline store something of every kind, and another show that it took all of it up."""

import base64

import pytest
from standardwebhooks import Webhook

from .api import ApiError
from .receiver import Answer
from .waiting import clear_of_midnight, eventually, stays

# What is to come due by itself after the change of version waits for this many seconds.
SOON = 15
SETTINGS = {
    "plans": {"gold": {"per_minute": 6000}},
    "debounce": [
        {"types": ["trip.configUpdated"], "quiet": "1h", "max_wait": "2h"},
        {"types": ["hotel.configUpdated"], "quiet": f"{SOON}s", "max_wait": "1h"},
    ],
}
# An edit carries its rule, so under these settings one more edit settles a burst that would have stayed open.
LATER_SETTINGS = {"debounce": [{"quiet": "1s", "max_wait": "2h"}]}
TRACE = "0af7651916cd43dd8448eb211c80319c"


class History:
    """What a `store_` method leaves, a `check_` method finds. `acme` is at rest in between, to be compared."""

    def __init__(self, hookline, receiver):
        clear_of_midnight(300)
        self.hookline, self.receiver = hookline, receiver
        grants = [{"id": "branch", "type": "BUSINESS"}]
        self.acme = hookline.client("acme", name="Acme", plan="gold", organizations=grants, limits={"maxWebhooks": 20})
        self.busy = hookline.client("busy")

    @property
    def api(self):
        return self.hookline.api

    def store(self):
        self.store_an_open_burst()
        self.store_keys_and_deletions()
        self.store_a_webhook_with_secrets()
        self.store_a_used_quota()
        self.store_a_waiting_retry()
        self.store_dead_letters()
        self.answers = self.read_everything()
        self.store_what_comes_due_soon()

    def check(self):
        self.move_a_bursts_timer()
        self.check_a_used_quota()
        self.check_keys_and_deletions()
        self.check_a_webhook_with_secrets()
        self.check_an_open_burst()
        self.check_a_waiting_retry()
        self.check_dead_letters()
        self.check_what_came_due()

    def read_everything(self):
        """What the API says, apart from the busy client's deliveries."""
        webhooks = self.api.pages("/v1/webhooks:list", "webhooks", {"clientId": "acme"})
        deliveries = [delivery for webhook in webhooks for delivery in self.api.deliveries(webhook)]
        audit = self.api.pages("/v1/audit:list", "entries")
        return {
            "clients": self.api.pages("/v1/clients:list", "clients"),
            "keys": self.api.pages("/v1/keys:list", "keys"),
            "webhooks": webhooks,
            "usage": [self.api.get(f"/v1/webhooks/{webhook['id']}/usage") for webhook in webhooks],
            "deliveries": [self.api.get(f"/v1/webhooks/deliveries/{delivery['id']}") for delivery in deliveries],
            "dead letters": self.api.pages("/v1/deadLetters:list", "deadLetters"),
            "audit": [entry for entry in audit if entry["clientId"] != "busy"],
        }

    def store_keys_and_deletions(self):
        self.keys = {
            name: self.api.post("/v1/keys", {"role": role, "clientId": "acme", "name": name})
            for name, role in [("client", "CLIENT"), ("publisher", "PUBLISHER"), ("revoked", "CLIENT")]
        }
        self.api.delete(f"/v1/keys/{self.keys['revoked']['id']}")
        self.api.delete(f"/v1/webhooks/{self.acme.webhook(self.receiver.endpoint(), eventTypes=[])['id']}")
        self.api.delete(f"/v1/clients/{self.hookline.client('gone').id}")

    def check_keys_and_deletions(self):
        client, publisher, revoked = (self.api.with_key(key["key"]) for key in self.keys.values())
        assert len(client.pages("/v1/webhooks:list", "webhooks")) == len(self.answers["webhooks"])
        assert publisher.post("/v1/events", self.acme.event(type="nobody.wants"))["id"]
        with pytest.raises(ApiError, match="UNAUTHENTICATED"):
            revoked.post("/v1/webhooks:list", {})

    def store_a_webhook_with_secrets(self):
        self.signed = self.receiver.endpoint(Answer(201, {"X-Seen": "yes"}, b"thanks"))
        self.issuer = self.receiver.endpoint(Answer(body=b'{"access_token": "token", "token_type": "Bearer"}'))
        webhook = self.acme.webhook(
            self.signed,
            name="Bookings",
            eventTypes=["booking.*"],
            headers={"X-Token": {"values": ["sealed"]}},
            oauth2={"tokenUrl": self.issuer.url, "clientId": "id", "clientSecret": "secret", "scopes": ["hooks"]},
            filters=[{"path": "/n", "op": "GT", "value": 0}],
            limits={"perMinute": 9000},
            timeout="20s",
            ordered=True,
        )
        rotated = self.api.post(f"/v1/webhooks/{webhook['id']}/rotateSecret", {"overlap": "3600s"})
        self.secrets = [webhook["secretToken"], rotated["secretToken"]]
        self.sent_once = self.acme.event({"n": 1}, "booking.created", id="sent-once")
        self.hookline.publish(self.sent_once, headers={"traceparent": f"00-{TRACE}-b7ad6b7169203331-01"})
        self.api.await_deliveries(webhook, 1, status="SUCCEEDED")
        assert self.api.post(f"/v1/webhooks/{webhook['id']}/test", {})["success"]

    def check_a_webhook_with_secrets(self):
        filtered, wanted = (self.acme.event({"n": n}, "booking.created") for n in (0, 2))
        # The webhook is ordered, so the last of these comes last.
        self.hookline.publish(self.sent_once, filtered, wanted)
        request = self.signed.wait(3)[2]
        assert request.json["data"] == {"n": 2}, "a finished delivery or a filter was forgotten"
        for secret in self.secrets:
            Webhook(secret).verify(request.body, request.headers)
        assert (request.headers["x-token"], request.headers["authorization"]) == ("sealed", "Bearer token")
        assert self.issuer.requests[-1].headers["authorization"] == f"Basic {base64.b64encode(b'id:secret').decode()}"

    def store_an_open_burst(self):
        self.edited = self.receiver.endpoint()
        filters = [{"path": "/state", "op": "CHANGED"}]
        self.of_edits = self.acme.webhook(self.edited, eventTypes=["trip.configUpdated"], filters=filters)
        self.hookline.publish(self.edit(0, "draft"), self.edit(1, "live"), self.edit(2, "live"))

    def edit(self, number, previous_state):
        data = {"id": 7, "n": number, "state": "live"}
        return self.acme.event(data, "trip.configUpdated", previous={"state": previous_state})

    def check_an_open_burst(self):
        """Only the first edit changed the state, so the filter holds only if the burst has kept its `previous`."""
        assert not self.edited.requests, "the burst settled early"
        self.hookline.publish(self.edit(3, "live"))
        [delivery] = self.api.await_deliveries(self.of_edits, 1, status="SUCCEEDED")
        assert (self.edited.data(), delivery["collapsedCount"]) == ([3], 4)

    def store_a_used_quota(self):
        self.capped = self.receiver.endpoint()
        self.of_quota = self.acme.webhook(self.capped, eventTypes=["capped"], limits={"perDay": 3, "perMonth": 5})
        self.acme.publish(range(7), "capped")
        self.api.await_deliveries(self.of_quota, 3, status="SUCCEEDED")
        usage = f"/v1/webhooks/{self.of_quota['id']}/usage"
        at_rest = {"waiting": 4, "waitingFor": "WAIT_DAILY_QUOTA"}
        eventually(lambda: at_rest.items() <= self.api.get(usage).items(), what=lambda: self.api.get(usage))

    def check_a_used_quota(self):
        """The day's count holds the rest back, and once that limit is raised, the month's does."""
        stays(lambda: len(self.capped.requests) == 3, 3)
        self.api.put(f"/v1/webhooks/{self.of_quota['id']}", {"limits": {"perDay": 100}})
        self.capped.wait(5)
        stays(lambda: sorted(self.capped.data()) == list(range(5)))

    def store_a_waiting_retry(self):
        self.failing = self.receiver.endpoint([Answer(503, body=b"later"), 200])
        webhook = self.acme.webhook(self.failing, eventTypes=["retried"], retry={"delays": ["3600s"]})
        self.acme.publish([1], "retried")
        [self.retrying] = self.api.await_deliveries(webhook, 1, status="RETRYING")

    def check_a_waiting_retry(self):
        """A redelivery is made from the stored row, and its success finds and cancels the stored retry."""
        assert len(self.failing.requests) == 1, "the retry came early"
        assert self.api.post(f"/v1/webhooks/deliveries/{self.retrying['id']}/redeliver")["success"]
        first, second = self.failing.requests
        assert (first.id, first.body) == (second.id, second.body)
        usage = f"/v1/webhooks/{self.retrying['webhookId']}/usage"
        eventually(lambda: self.api.get(usage)["waiting"] == 0, what=lambda: self.api.get(usage))

    def store_dead_letters(self):
        """The API refuses a bad event, so on the embedded log there are none."""
        if self.hookline.backend == "kafka":
            self.hookline.publish(b'{"type": "booking.created", "data": {"n": 9}}', headers={"note": "no account"})
            eventually(lambda: self.api.pages("/v1/deadLetters:list", "deadLetters"))

    def check_dead_letters(self):
        for letter in self.answers["dead letters"]:
            mended = b'{"type": "booking.created", "accountId": "acme", "data": {"n": 9}}'
            self.api.post(f"/v1/deadLetters/{letter['id']}/republish", {"value": base64.b64encode(mended).decode()})
            assert self.signed.wait(4)[3].json["data"] == {"n": 9}

    def store_what_comes_due_soon(self):
        self.settling, self.refusing = self.receiver.endpoint(), self.receiver.endpoint(500)
        self.busy.webhook(self.settling, eventTypes=["hotel.configUpdated"])
        self.of_refusals = self.busy.webhook(self.refusing, eventTypes=["refused"], retry={"delays": [f"{SOON}s"]})
        edits = [{"id": hotel, "n": n} for n in range(3) for hotel in ["moved", "left alone"]]
        self.hookline.publish(*(self.busy.event(edit, "hotel.configUpdated") for edit in edits))
        self.busy.publish([1], "refused")
        self.api.await_deliveries(self.of_refusals, 1, status="RETRYING")

    def nothing_has_come_due(self):
        return not self.settling.requests and len(self.refusing.requests) == 1

    def move_a_bursts_timer(self):
        """If the stored timer is not found and removed, it comes due without its burst and stops the debouncer."""
        self.hookline.publish(self.busy.event({"id": "moved", "n": 3}, "hotel.configUpdated"))

    def check_what_came_due(self):
        def settled():
            return list(zip(self.settling.data("id"), self.settling.data(), strict=False))

        eventually(lambda: {("left alone", 2), ("moved", 3)} <= set(settled()), what=settled)
        self.api.await_deliveries(self.of_refusals, 1, status="UNDELIVERABLE")
        first, second = self.refusing.requests
        assert first.id == second.id and second.at - first.at >= SOON
        assert self.settling.data("id").count("left alone") == 1
        assert len(self.hookline.running()) == len(self.hookline.processes)
