"""Steady events and API calls, while something is done to an installation."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

from harness import Answer, ApiError, eventually

# The seconds that each endpoint takes to answer. The last is longer than a forced delete leaves a pod.
DELAYS = [0.5, 0.5, 0.5, 0.5, 0.5, 4]
TRIPS = 3
SETTINGS = {"debounce": [{"quiet": "1s", "max_wait": "3s"}], "limits": {"per_minute": 6000, "concurrency": 64}}
# Each loop ends by itself after this many rounds, about ten minutes.
MOST_ROUNDS = 3000


class Load:
    """Each round gives every webhook one event, and edits every trip. The endpoints answer slowly enough that a
    request is nearly always in flight."""

    def __init__(self, hookline, receiver):
        self.hookline, self.client = hookline, hookline.client()
        self.endpoints = [receiver.endpoint(Answer(delay=delay)) for delay in DELAYS]
        self.webhooks = [self.client.webhook(endpoint, eventTypes=["trip.created"]) for endpoint in self.endpoints]
        self.debounced = receiver.endpoint()
        self.client.webhook(self.debounced, eventTypes=["trip.configUpdated"])
        self.published, self.calls, self.failed_calls = [], 0, []

    @contextlib.contextmanager
    def running(self):
        stop = threading.Event()
        with ThreadPoolExecutor() as pool:
            loops = [pool.submit(self.repeat, step, stop) for step in [self.produce, self.call]]
            try:
                sent = len(self.endpoints[0].requests)
                self.endpoints[0].wait(sent + 1)
                yield
            finally:
                stop.set()
        for loop in loops:
            loop.result()

    @staticmethod
    def repeat(step, stop):
        for _ in range(MOST_ROUNDS):
            step()
            if stop.wait(0.2):
                return

    def produce(self):
        self.last_edit = number = len(self.published)
        edits = [self.client.event({"id": trip, "n": number}, "trip.configUpdated") for trip in range(TRIPS)]
        self.hookline.publish(self.client.event({"n": f"kafka {number}"}), *edits, key=b"%d" % number)
        self.published.append(f"kafka {number}")

    def call(self):
        """A write to the log, a write to the registry, and a read of the ledger. None is tried twice."""
        api, name = self.hookline.api, f"api {self.calls}"
        self.calls += 1
        try:
            api.post("/v1/events", self.client.event({"n": name}))
            self.published.append(name)
            assert api.put(f"/v1/clients/{self.client.id}", {"name": name})["name"] == name
            api.get(f"/v1/webhooks/{self.webhooks[0]['id']}/usage")
        except (ApiError, OSError) as error:
            self.failed_calls.append(f"{name}: {error!r}")

    def await_all(self):
        """Waits for every event so far, and for its row in the delivery log."""

        def missing():
            return sum(len(set(self.published) - set(endpoint.data())) for endpoint in self.endpoints)

        eventually(lambda: not missing(), 120, lambda: f"{missing()} deliveries are missing")
        last_edits = {(trip, self.last_edit) for trip in range(TRIPS)}
        eventually(lambda: last_edits <= set(zip(self.debounced.data("id"), self.debounced.data(), strict=False)))
        for webhook, endpoint in zip(self.webhooks, self.endpoints, strict=True):
            logged = self.hookline.api.await_deliveries(webhook, len(self.published), status="SUCCEEDED")
            assert {delivery["id"] for delivery in logged} == {request.id for request in endpoint.requests}
            assert len(logged) == len(self.published), "an event has two ids"

    def repeats(self):
        requests = [request for endpoint in [*self.endpoints, self.debounced] for request in endpoint.requests]
        return len(requests) - len({request.id for request in requests})
