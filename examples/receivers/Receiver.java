import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.Headers;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.util.Arrays;
import java.util.Base64;
import java.util.Objects;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;

/** Receives webhooks in the standard dialect: {@code WEBHOOK_SECRET=whsec_... java Receiver.java}. */
public final class Receiver {
  private static final long TOLERANCE_SECONDS = 300;
  private static final int MAX_BODY_BYTES = 4 << 20;
  private static final String SECRET = Objects.requireNonNull(System.getenv("WEBHOOK_SECRET"), "set WEBHOOK_SECRET");
  private static final byte[] KEY = Base64.getDecoder().decode(SECRET.replaceFirst("^whsec_", ""));

  private Receiver() {}

  private static boolean isGenuine(Headers headers, byte[] body) {
    String timestamp = String.valueOf(headers.getFirst("Webhook-Timestamp"));
    long now = System.currentTimeMillis() / 1000;
    if (!timestamp.matches("[0-9]{1,18}") || Math.abs(now - Long.parseLong(timestamp)) > TOLERANCE_SECONDS) {
      return false;
    }
    byte[] digest = hmac((headers.getFirst("Webhook-Id") + "." + timestamp + ".").getBytes(UTF_8), body);
    byte[] expected = ("v1," + Base64.getEncoder().encodeToString(digest)).getBytes(UTF_8);
    // There are two signatures while the secret is being rotated.
    return Arrays.stream(String.valueOf(headers.getFirst("Webhook-Signature")).split(" "))
        .anyMatch(signature -> MessageDigest.isEqual(signature.getBytes(UTF_8), expected));
  }

  private static byte[] hmac(byte[] prefix, byte[] body) {
    try {
      Mac mac = Mac.getInstance("HmacSHA256");
      mac.init(new SecretKeySpec(KEY, "HmacSHA256"));
      mac.update(prefix);
      return mac.doFinal(body);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("every Java platform has HmacSHA256", e);
    }
  }

  private static void receive(HttpExchange exchange) throws IOException {
    try (exchange) {
      byte[] body = exchange.getRequestBody().readNBytes(MAX_BODY_BYTES);
      if (!isGenuine(exchange.getRequestHeaders(), body)) {
        exchange.sendResponseHeaders(401, -1);
        return;
      }
      // Here you would queue the event, unless you have seen its Webhook-Id, and do the work later.
      System.out.write(body);
      System.out.println();
      exchange.sendResponseHeaders(204, -1);
    }
  }

  public static void main(String[] args) throws IOException {
    int port = Integer.parseInt(System.getenv().getOrDefault("PORT", "9000"));
    HttpServer server = HttpServer.create(new InetSocketAddress("127.0.0.1", port), 0);
    server.createContext("/", Receiver::receive);
    server.start();
  }
}
