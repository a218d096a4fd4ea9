"""Receives webhooks in the `mogu` dialect: WEBHOOK_SECRET=whsec_… python3 receiver.py"""

import hmac
import os
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

MAX_BODY_BYTES = 4 << 20
# The key is the secret as it is written, prefix and all.
KEY = os.environ["WEBHOOK_SECRET"].encode()


def is_genuine(signatures: str, body: bytes) -> bool:
    expected = b"sha256=" + hmac.digest(KEY, body, "sha256").hex().encode()
    # There are two signatures while the secret is being rotated.
    return any(hmac.compare_digest(signature, expected) for signature in signatures.encode().split(b","))


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or int(length) > MAX_BODY_BYTES:
            return self.send_error(413)
        body = self.rfile.read(int(length))
        if not is_genuine(self.headers.get("X-Mogu-Signature-256", ""), body):
            return self.send_error(401)
        # Here you would queue the event, unless you have seen its eventId, and do the work later.
        print(body.decode() + "\n", end="", flush=True)
        self.send_response_only(204)
        self.end_headers()


if __name__ == "__main__":
    ThreadingHTTPServer(("127.0.0.1", int(os.environ.get("PORT", "9000"))), Handler).serve_forever()
