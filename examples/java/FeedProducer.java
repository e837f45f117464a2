import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Sends three articles to the feed "home", then asks for two of them.
 *
 * <p>With kafka-clients and its dependencies in ./jars:
 *
 * <pre>java -cp 'jars/*' FeedProducer.java 127.0.0.1:9092 submod</pre>
 *
 * <p>The answer appears in submod.decisions. Read it with isolation.level=read_committed.
 */
public class FeedProducer {
    public static void main(String[] args) throws Exception {
        if (args.length != 2) {
            System.err.println("usage: FeedProducer HOST:PORT PREFIX");
            System.exit(2);
        }
        List<String> events = List.of(
            upsert("election", 0.9, 1.0f, 0.0f, 0.1f),
            upsert("election-copy", 0.89, 1.0f, 0.0f, 0.1f),
            upsert("cup-final", 0.88, 0.0f, 1.0f, 0.1f),
            """
            {"type": "select", "request_id": "r1", "k": 2, "diversity": 0.95}""");

        Map<String, Object> config = Map.of("bootstrap.servers", args[0], "compression.type", "lz4");
        var text = new StringSerializer();
        try (var producer = new KafkaProducer<>(config, text, text)) {
            // The key names the feed, and keeps its events in order.
            var sent = events.stream()
                .map(event -> producer.send(new ProducerRecord<>(args[1] + ".events", "home", event)))
                .toList();
            for (var acknowledgement : sent) {
                acknowledgement.get();
            }
        }
    }

    /** Real ids need escaping, so build real events with a JSON library. */
    static String upsert(String id, double score, float... vector) {
        // Java's buffers are big-endian unless told otherwise.
        var bytes = ByteBuffer.allocate(Float.BYTES * vector.length).order(ByteOrder.LITTLE_ENDIAN);
        bytes.asFloatBuffer().put(vector);
        return """
            {"type": "upsert", "id": "%s", "score": %s, "vector": "%s"}"""
            .formatted(id, score, Base64.getEncoder().encodeToString(bytes.array()));
    }
}
