import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.Headers;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.util.Base64;
import java.util.Objects;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;

/** Receives webhooks in any of the MoeGo dialects: {@code WEBHOOK_SECRET=... java Receiver.java}. */
public final class Receiver {
  private static final long TOLERANCE_MILLIS = 300_000;
  private static final int MAX_BODY_BYTES = 4 << 20;
  private static final byte[] KEY =
      Objects.requireNonNull(System.getenv("WEBHOOK_SECRET"), "set WEBHOOK_SECRET").getBytes(UTF_8);

  private Receiver() {}

  private static boolean isGenuine(Headers headers, byte[] body) {
    String timestamp = String.valueOf(headers.getFirst("X-Moe-Timestamp"));
    long now = System.currentTimeMillis();
    if (!timestamp.matches("[0-9]{1,18}") || Math.abs(now - Long.parseLong(timestamp)) > TOLERANCE_MILLIS) {
      return false;
    }
    String prefix = headers.getFirst("X-Moe-Client-Id") + headers.getFirst("X-Moe-Nonce") + timestamp;
    // The server reads headers as Latin-1, so this gives back the bytes that were sent.
    byte[] expected = Base64.getEncoder().encode(hmac(prefix.getBytes(ISO_8859_1), body));
    return MessageDigest.isEqual(String.valueOf(headers.getFirst("X-Moe-Signature-256")).getBytes(UTF_8), expected);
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
      // Here you would queue the event, unless you have seen its X-Moe-Delivery-ID, and do the work later.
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
