#!/usr/bin/env python3
"""Runs each producer against the broker in KAFKA_BROKERS, and checks that its event reaches a receiver.

The arguments are the producers' command lines. Each prints the id of the event that it published.
"""

import base64
import json
import os
import secrets
import shlex
import subprocess
import sys

from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from run import EXAMPLES, hookline, webhook


def produce(command: str, topic: str) -> str:
    env = os.environ | {"KAFKA_TOPIC": topic}
    done = subprocess.run(shlex.split(command), env=env, stdout=subprocess.PIPE, text=True, check=True, timeout=120)
    return done.stdout.splitlines()[-1]


def main() -> None:
    brokers, run = os.environ["KAFKA_BROKERS"], secrets.token_hex(4)
    topic = f"trips-{run}"
    admin = AdminClient({"bootstrap.servers": brokers})
    admin.create_topics([NewTopic(topic, num_partitions=1)])[topic].result(timeout=60)
    settings = {
        "HOOKLINE_KAFKA__BROKERS": brokers,
        "HOOKLINE_KAFKA__PREFIX": f"examples-{run}",
        "HOOKLINE_KAFKA__TOPICS": json.dumps([topic]),
        "HOOKLINE_KAFKA__PARTITIONS": "1",
        "HOOKLINE_ENCRYPTION_KEYS": json.dumps([base64.b64encode(secrets.token_bytes(32)).decode()]),
    }
    with hookline(EXAMPLES / "mogu", settings) as api, webhook(api, EXAMPLES / "mogu"):
        published = {produce(command, topic) for command in sys.argv[1:]}
        delivered = {delivery["eventId"] for delivery in api.wait_for_events(len(published))}
    if not published or delivered != published:
        sys.exit(f"published {sorted(published)}, but delivered {sorted(delivered)}")
    print(f"The events of all {len(published)} producers arrived.")


if __name__ == "__main__":
    main()
