"""A loopback HTTP server that keeps every request as it came over the wire."""

import asyncio
import bisect
import contextlib
import json
import secrets
import threading
import time
from dataclasses import dataclass, field
from functools import cached_property

from .waiting import eventually


@dataclass
class Answer:
    status: int = 200
    headers: dict = field(default_factory=dict)
    body: bytes = b""
    delay: float = 0


HANG = Answer(delay=3600)


@dataclass
class Request:
    at: float
    target: str
    header_lines: list
    body: bytes
    connection: int

    @cached_property
    def headers(self):
        """By names in lower case."""
        return {name.lower(): value for name, value in self.header_lines}

    @cached_property
    def json(self):
        return json.loads(self.body)

    @property
    def id(self):
        """The delivery's id, in the standard dialect."""
        return self.headers["webhook-id"]


class Endpoint:
    """`answer` is a status, an Answer, a list of those whose last repeats, a function from the request to one of
    them, or an async function of (request, writer) that writes its own bytes. It may be changed at any time."""

    def __init__(self, origin, answer):
        self.path = f"/{secrets.token_hex(6)}"
        self.url = origin + self.path
        self.answer = answer
        self.requests = []

    def wait(self, count, timeout=60):
        eventually(lambda: len(self.requests) >= count, timeout, lambda: f"{len(self.requests)} of {count} requests")
        return list(self.requests)

    def data(self, key="n"):
        """One member of each request's data, in the standard dialect."""
        return [request.json["data"][key] for request in list(self.requests)]

    async def serve(self, request, writer):
        self.requests.append(request)
        answer = self.answer
        if asyncio.iscoroutinefunction(answer):
            return await answer(request, writer)
        if callable(answer):
            answer = answer(request)
        if isinstance(answer, list):
            answer = answer[min(len(self.requests), len(answer)) - 1]
        if isinstance(answer, int):
            answer = Answer(answer)
        if answer.delay:
            await asyncio.sleep(answer.delay)
        headers = "".join(f"{name}: {value}\r\n" for name, value in answer.headers.items())
        head = f"HTTP/1.1 {answer.status} -\r\nContent-Length: {len(answer.body)}\r\n{headers}\r\n"
        writer.write(head.encode() + answer.body)


class Receiver:
    def __init__(self, tls=None, host="127.0.0.1"):
        """`tls` is an ssl.SSLContext."""
        self.endpoints, self.connections = {}, 0
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        listen = asyncio.start_server(self.connection, host, 0, ssl=tls, backlog=4096)
        self.server = asyncio.run_coroutine_threadsafe(listen, self.loop).result()
        self.port = self.server.sockets[0].getsockname()[1]
        self.origin = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{self.port}"

    def endpoint(self, answer=200):
        """It also gets the requests to paths below its own."""
        endpoint = Endpoint(self.origin, answer)
        self.endpoints[endpoint.path] = endpoint
        return endpoint

    async def connection(self, reader, writer):
        self.connections += 1
        number = self.connections
        with (
            contextlib.closing(writer),
            contextlib.suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError),
        ):
            while not writer.is_closing():
                first, *lines = (await reader.readuntil(b"\r\n\r\n"))[:-4].decode("latin-1").split("\r\n")
                request = Request(
                    time.time(), first.split(" ")[1], [line.split(": ", 1) for line in lines], b"", number
                )
                request.body = await reader.readexactly(int(request.headers.get("content-length", 0)))
                unknown = Endpoint(self.origin, 404)
                await self.endpoints.get(request.target[: len(unknown.path)], unknown).serve(request, writer)
                await writer.drain()

    def close(self):
        async def stop():
            self.server.close()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        if self.thread.is_alive():
            asyncio.run_coroutine_threadsafe(stop(), self.loop).result()
            self.loop.call_soon_threadsafe(self.loop.stop)
            self.thread.join()
            self.loop.close()


def busiest_minute(requests):
    """The most requests that arrived within any 60 seconds."""
    times = sorted(request.at for request in requests)
    return max(bisect.bisect_right(times, start + 60) - index for index, start in enumerate(times))
