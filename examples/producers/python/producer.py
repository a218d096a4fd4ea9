"""Publishes one event: pip install confluent-kafka && KAFKA_BROKERS=127.0.0.1:9092 python3 producer.py"""

import json
import os
import uuid
from datetime import UTC, datetime

from confluent_kafka import KafkaError, KafkaException, Message, Producer


def confirm(error: KafkaError | None, _message: Message) -> None:
    if error is not None:
        raise KafkaException(error)


def main() -> None:
    event = {
        # With an id, a record that is written twice is still delivered once.
        "id": str(uuid.uuid4()),
        "type": "trip.updated",
        "accountId": 123,
        "time": datetime.now(UTC).isoformat(),
        "data": {"trip": {"id": 42, "title": "Fjords by rail, from Python"}},
    }
    brokers = os.environ.get("KAFKA_BROKERS", "127.0.0.1:9092")
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True, "message.timeout.ms": 30_000})
    # The key keeps one trip's events in order.
    topic = os.environ.get("KAFKA_TOPIC", "trips")
    producer.produce(topic, key="trip-42", value=json.dumps(event), on_delivery=confirm)
    producer.flush()
    print(event["id"])


if __name__ == "__main__":
    main()
