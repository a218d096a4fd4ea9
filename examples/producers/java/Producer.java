import java.time.Instant;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.ExecutionException;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Publishes one event: {@code mvn dependency:copy-dependencies && java -cp 'target/dependency/*' Producer.java}. */
public final class Producer {
  private Producer() {}

  public static void main(String[] args) throws ExecutionException, InterruptedException {
    // With an id, a record that is written twice is still delivered once.
    UUID id = UUID.randomUUID();
    // Use your JSON library as soon as the event holds text that someone typed.
    String event =
        """
        {"id": "%s", "type": "trip.updated", "accountId": 123, "time": "%s",
         "data": {"trip":{"id":42,"title":"Fjords by rail, from Java"}}}"""
            .formatted(id, Instant.now());

    Map<String, String> env = System.getenv();
    Map<String, Object> settings = Map.of("bootstrap.servers", env.getOrDefault("KAFKA_BROKERS", "127.0.0.1:9092"));
    try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
      // The key keeps one trip's events in order.
      producer.send(new ProducerRecord<>(env.getOrDefault("KAFKA_TOPIC", "trips"), "trip-42", event)).get();
    }
    System.out.println(id);
  }
}
