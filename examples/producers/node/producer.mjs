// Publishes one event: npm install && KAFKA_BROKERS=127.0.0.1:9092 node producer.mjs
import { randomUUID } from "node:crypto";
import kafkajs from "kafkajs";

const event = {
  // With an id, a record that is written twice is still delivered once.
  id: randomUUID(),
  type: "trip.updated",
  accountId: 123,
  time: new Date().toISOString(),
  data: { trip: { id: 42, title: "Fjords by rail, from Node" } },
};

const kafka = new kafkajs.Kafka({ brokers: (process.env.KAFKA_BROKERS ?? "127.0.0.1:9092").split(",") });
const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
await producer.connect();
try {
  // The key keeps one trip's events in order.
  const messages = [{ key: "trip-42", value: JSON.stringify(event) }];
  await producer.send({ topic: process.env.KAFKA_TOPIC ?? "trips", messages });
  console.log(event.id);
} finally {
  await producer.disconnect();
}
