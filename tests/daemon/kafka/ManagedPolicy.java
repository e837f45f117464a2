import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses settings as managed services do: by name, or without saying which. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        for (String name : new String[] {"segment.bytes", "delete.retention.ms"}) {
            if (request.configs().containsKey(name) && request.topic().contains("-managed-")) {
                boolean vague = request.topic().contains("-vague");
                throw new PolicyViolationException(vague ? "not allowed" : name + " is read-only");
            }
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
