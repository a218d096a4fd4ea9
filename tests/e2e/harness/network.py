"""A name server, a proxy and a dead address. All are on loopback, and none asks or dials anything beyond it."""

import base64
import contextlib
import ipaddress
import select
import socket
import socketserver
import struct
import threading
from urllib.parse import quote, urlsplit

RECORD_TYPES = {4: 1, 6: 28}
SERVER_FAILURE, NO_SUCH_NAME = 2, 3


class Background:
    """Serves from the start of a `with` to its end."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class NameServer(Background, socketserver.UDPServer):
    """`names` holds each name's addresses, or an error's code, or None for no answer. Nothing may be cached."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), None)
        self.names, self.asked = {}, []
        self.address = f"127.0.0.1:{self.server_address[1]}"

    def finish_request(self, request, client_address):
        (query, listener), labels, end = request, [], 12
        while length := query[end]:
            labels.append(query[end + 1 : end + 1 + length].decode().lower())
            end += 1 + length
        name, (wanted,) = ".".join(labels), struct.unpack_from("!H", query, end + 1)
        self.asked.append(name)
        if (found := self.names.get(name, NO_SUCH_NAME)) is None:
            return
        code, addresses = (found, []) if isinstance(found, int) else (0, [*map(ipaddress.ip_address, found)])
        assert all((getattr(address, "ipv4_mapped", None) or address).is_loopback for address in addresses)
        records = [
            struct.pack("!HHHIH", 0xC00C, wanted, 1, 0, len(address.packed)) + address.packed
            for address in addresses
            if RECORD_TYPES[address.version] == wanted
        ]
        head = query[:2] + struct.pack("!HHHHH", 0x8580 | code, 1, len(records), 0, 0)
        listener.sendto(head + query[12 : end + 5] + b"".join(records), client_address)


class Proxy(Background, socketserver.ThreadingTCPServer):
    """Wants a password, and takes every destination to be 127.0.0.1. `asked` holds each method and destination."""

    daemon_threads = True

    def __init__(self, host, password):
        super().__init__((host, 0), None)
        self.password, self.asked = password, []
        self.url = f"http://hookline:{quote(password, safe='')}@{host}:{self.server_address[1]}"

    def finish_request(self, request, client_address):
        with contextlib.suppress(OSError):
            head = b""
            while not head.endswith(b"\r\n\r\n") and (byte := request.recv(1)):
                head += byte
            if not head:
                return
            method, target, _ = head.decode().split(" ", 2)
            url = urlsplit(f"//{target}" if method == "CONNECT" else target)
            self.asked.append((method, url.netloc))
            if b"Basic %s\r\n" % base64.b64encode(f"hookline:{self.password}".encode()) not in head:
                request.sendall(b"HTTP/1.1 407 -\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
                while request.recv(65536):
                    pass
                return
            with socket.create_connection(("127.0.0.1", url.port)) as destination:
                origin = b"http://" + url.netloc.encode()
                if method == "CONNECT":
                    request.sendall(b"HTTP/1.1 200 -\r\n\r\n")
                else:
                    destination.sendall(head.replace(origin, b"", 1))
                relay({request: destination, destination: request}, origin)


def relay(other_end, origin):
    """A request outside a tunnel has the whole URL in its first line, where an endpoint expects the path."""
    while True:
        for ready in select.select([*other_end], [], [])[0]:
            if not (data := ready.recv(65536)):
                return
            other_end[ready].sendall(data.replace(b"POST " + origin, b"POST ", 1))


@contextlib.contextmanager
def dead_address(host, port=0, completes_handshake=False):
    """The port of a listener that never accepts. With its queue full, callers are ignored as by a firewall."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with contextlib.ExitStack() as sockets:
        listener = sockets.enter_context(socket.create_server((host, port), family=family, backlog=0))
        port = listener.getsockname()[1]
        if not completes_handshake:
            sockets.enter_context(socket.create_connection((host, port)))
        yield port
