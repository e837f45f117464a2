import java.util.Map;
import javax.security.auth.callback.Callback;
import javax.security.auth.callback.UnsupportedCallbackException;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerExtensionsValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.internals.unsecured.OAuthBearerUnsecuredValidatorCallbackHandler;

/** Kafka's own check of an unsigned token and its expiry. It also demands two extensions. */
public class ManagedValidator extends OAuthBearerUnsecuredValidatorCallbackHandler {
    public void handle(Callback[] callbacks) throws UnsupportedCallbackException {
        if (callbacks[0] instanceof OAuthBearerExtensionsValidatorCallback sent) {
            Map.of("logicalCluster", "lkc-1", "identityPoolId", "pool-a,pool-b").forEach((key, value) -> {
                if (!value.equals(sent.inputExtensions().map().get(key))) {
                    sent.error(key, "is wrong or missing");
                }
            });
        } else {
            super.handle(callbacks);
        }
    }
}
