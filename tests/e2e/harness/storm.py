"""Publishes steadily while faults strike, and judges the outcome by what the receiver saw."""

import collections
import itertools
import signal
import time
from concurrent.futures import ThreadPoolExecutor

from .receiver import busiest_minute
from .waiting import clear_of_midnight, eventually

PER_MINUTE = 500
PER_DAY = 60
TRIPS = 5
SETTINGS = {"debounce": [{"quiet": "2s", "max_wait": "10s"}]}
PAST_THE_SESSION_TIMEOUT = 13


class Storm:
    """Each webhook gets its events a little faster than its limit, so that the limit is always at work."""

    def __init__(self, hookline, receiver, webhooks, events):
        clear_of_midnight(1200)
        self.hookline, self.client, self.each = hookline, hookline.client(), events // webhooks
        self.limited = [receiver.endpoint() for _ in range(webhooks)]
        for number, endpoint in enumerate(self.limited):
            self.client.webhook(endpoint, eventTypes=[f"t{number}"])
        self.metered, self.debounced = receiver.endpoint(), receiver.endpoint()
        self.client.webhook(self.metered, eventTypes=["metered"], limits={"perDay": PER_DAY})
        self.client.webhook(self.debounced, eventTypes=["trip.configUpdated"])
        self.names = (f"extra-{number}" for number in itertools.count())
        self.struck = collections.Counter()

    def publish(self):
        began = time.monotonic()
        for start in range(0, self.each, 10):
            numbers = range(start, min(start + 10, self.each))
            events = [self.client.event({"n": n}, f"t{number}") for n in numbers for number in range(len(self.limited))]
            events += [self.client.event({"n": n}, "metered") for n in numbers[:2]]
            events += [self.client.event({"id": trip, "n": start}, "trip.configUpdated") for trip in range(TRIPS)]
            self.hookline.publish(*events, key=b"%d" % start)
            self.last_edit = start
            time.sleep(max(0, began + start / 10 + 1 - time.monotonic()))

    def run(self, faults, pause):
        """Each fault is the name of one of the methods below, and its arguments."""
        with ThreadPoolExecutor() as pool:
            publishing = pool.submit(self.publish)
            for name, *arguments in faults:
                time.sleep(pause)
                getattr(self, name)(*arguments)
                self.struck[name] += 1
            publishing.result()
        return self.judge()

    def kill(self, role):
        process = self.hookline.running(role)[0]
        process.kill()
        process.start()

    def terminate(self, role):
        process = self.hookline.running(role)[-1]
        process.stop()
        process.start()

    def freeze(self, role):
        process = self.hookline.running(role)[0]
        process.signal(signal.SIGSTOP)
        time.sleep(PAST_THE_SESSION_TIMEOUT)
        process.signal(signal.SIGCONT)

    def scale(self, count):
        for process in self.hookline.running("dispatcher")[count:]:
            process.stop()
        while len(self.hookline.running("dispatcher")) < count:
            self.hookline.add(next(self.names), "dispatcher").address("ops")

    def restart_broker(self, broker, end, down_for=0):
        getattr(broker, end)()
        time.sleep(down_for)
        broker.start()

    def judge(self):
        """Returns the number of repeats."""

        def missing():
            return sum(self.each - len({request.id for request in list(one.requests)}) for one in self.limited)

        eventually(lambda: missing() <= 0, 60 + self.each / 4, lambda: f"{missing()} deliveries are missing")
        last_edits = {(trip, self.last_edit) for trip in range(TRIPS)}
        eventually(lambda: last_edits <= set(zip(self.debounced.data("id"), self.debounced.data(), strict=False)))
        for endpoint in self.limited:
            ids_of_events = {(request.json["data"]["n"], request.id) for request in endpoint.requests}
            assert sorted(n for n, _ in ids_of_events) == list(range(self.each)), "an event is lost, or has two ids"
            assert busiest_minute(endpoint.requests) <= PER_MINUTE
        # A request in flight at a crash is counted, and so is its repeat.
        assert PER_DAY - 2 * self.struck.total() <= len(set(self.metered.data())) <= PER_DAY
        self.hookline.start()

        repeats = sum(len(endpoint.requests) - self.each for endpoint in self.limited)
        busiest = max(busiest_minute(endpoint.requests) for endpoint in self.limited)
        events = self.each * len(self.limited)
        print(f"\n{events} events, {dict(self.struck)}: none lost, {repeats} repeats, busiest minute {busiest}")
        return repeats
