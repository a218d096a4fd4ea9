"""The real Kafka and PostgreSQL that tests share, and brokers for tests that need their own."""

import contextlib
import functools
import os
import random
import signal
import socket
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import psycopg

ROOT = Path(__file__).resolve().parents[3]


@functools.cache
def tool(name):
    return subprocess.run([ROOT / "tests/tool.sh", name], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def required(variable):
    assert os.environ.get(variable), f"{variable} is not set: run the tests with `make e2e` or `make cluster`"
    return os.environ[variable]


def free_ports(count=1):
    """The first of `count` free ports in a row, below those that the system hands out."""
    while True:
        first = random.SystemRandom().randrange(22000, 32000)
        with contextlib.suppress(OSError), contextlib.ExitStack() as sockets:
            for port in range(first, first + count):
                sockets.enter_context(socket.create_server(("127.0.0.1", port)))
            return first


@contextlib.contextmanager
def database(name):
    """The URL of a new database in the shared PostgreSQL."""
    admin = required("HOOKLINE_TEST_POSTGRES")
    with psycopg.connect(admin, autocommit=True) as connection:
        connection.execute(f'CREATE DATABASE "{name}"')
        yield urlsplit(admin)._replace(path=f"/{name}").geturl()
        connection.execute(f'DROP DATABASE "{name}" WITH (FORCE)')


class Broker:
    """A broker of one test's own, to be stopped or secured. Its controller has the port after its own."""

    def __init__(self, directory, settings=None, port=None, environment=None):
        self.directory, self.port = directory, port or free_ports(2)
        self.settings, self.environment = settings or {}, environment or {}
        self.address = f"127.0.0.1:{self.port}"

    def script(self, *arguments):
        command = [ROOT / "deploy/local/kafka.sh", *map(str, arguments)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | self.environment)

    def start(self):
        self.script("start", self.directory, self.port, *(f"{key}={value}" for key, value in self.settings.items()))
        return self

    def stop(self):
        self.script("stop", self.directory)

    def kill(self):
        os.kill(int((self.directory / "pid").read_text()), signal.SIGKILL)
        self.stop()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()
