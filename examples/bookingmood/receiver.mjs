// Receives webhooks in the `bookingmood` dialect: WEBHOOK_SECRET=… node receiver.mjs
import { createHash, timingSafeEqual } from "node:crypto";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

const TOLERANCE_SECONDS = 300;
const MAX_BODY_BYTES = 8 << 20;

const secret = process.env.WEBHOOK_SECRET;
if (!secret) throw new Error("set WEBHOOK_SECRET to the webhook's secret");

/**
 * Hashes the parsed event, as this platform's receivers do. Hashing the raw body gives the same.
 * @param {string} signature
 * @param {{date?: number} | null} event
 * @returns {boolean}
 */
function isGenuine(signature, event) {
  const isFresh = Math.abs(Date.now() / 1000 - Number(event?.date)) <= TOLERANCE_SECONDS;
  const expected = Buffer.from(createHash("md5").update(`${secret}.${JSON.stringify(event)}`).digest("hex"));
  const offered = Buffer.from(signature);
  return isFresh && offered.length === expected.length && timingSafeEqual(offered, expected);
}

const server = createServer(async (request, response) => {
  if (!(Number(request.headers["content-length"]) <= MAX_BODY_BYTES)) return response.writeHead(413).end();
  try {
    const event = /** @type {{date?: number} | null} */ (await json(request));
    if (!isGenuine(String(request.headers["x-signature"]), event)) return response.writeHead(401).end();
    // Here you would queue the event, unless you have seen its id, and do the work later.
    console.log(JSON.stringify(event));
    response.writeHead(204).end();
  } catch {
    response.writeHead(400).end();
  }
});

server.listen(Number(process.env.PORT ?? 9000), "127.0.0.1");
