"""Receives webhooks in the `standard` dialect: WEBHOOK_SECRET=whsec_… python3 receiver.py"""

import base64
import hmac
import os
import time
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOLERANCE_SECONDS = 300
MAX_BODY_BYTES = 4 << 20
KEY = base64.b64decode(os.environ["WEBHOOK_SECRET"].removeprefix("whsec_"))


def is_genuine(headers: Message, body: bytes) -> bool:
    timestamp = headers.get("Webhook-Timestamp", "")
    if not timestamp.isdecimal() or abs(time.time() - float(timestamp)) > TOLERANCE_SECONDS:
        return False
    message = f"{headers['Webhook-Id']}.{timestamp}.".encode() + body
    expected = b"v1," + base64.b64encode(hmac.digest(KEY, message, "sha256"))
    # There are two signatures while the secret is being rotated.
    offered = headers.get("Webhook-Signature", "").encode().split()
    return any(hmac.compare_digest(signature, expected) for signature in offered)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or int(length) > MAX_BODY_BYTES:
            return self.send_error(413)
        body = self.rfile.read(int(length))
        if not is_genuine(self.headers, body):
            return self.send_error(401)
        # Here you would queue the event, unless you have seen its Webhook-Id, and do the work later.
        print(body.decode() + "\n", end="", flush=True)
        self.send_response_only(204)
        self.end_headers()


if __name__ == "__main__":
    ThreadingHTTPServer(("127.0.0.1", int(os.environ.get("PORT", "9000"))), Handler).serve_forever()
