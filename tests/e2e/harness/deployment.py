"""Runs the built binary: as one process on the embedded log, or as one for each role on Kafka."""

import base64
import contextlib
import json
import os
import secrets
import signal
import subprocess
from pathlib import Path

import tomli_w
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from .api import Api, Client
from .services import ROOT, database, required
from .waiting import eventually

BINARY = os.environ.get("HOOKLINE_BIN", str(ROOT / "target/debug/hookline"))
OPERATOR_KEY = "operator-key-of-the-tests"
ALL_ROLES = "api,router,debouncer,dispatcher,ledger"
# Each process's name, and its roles.
TOGETHER = {"all": ALL_ROLES}
APART = {role: role for role in ["api", "router", "debouncer", "ledger"]} | {
    f"dispatcher-{n}": "dispatcher" for n in (1, 2)
}


def clean_environment():
    return {
        name: value for name, value in os.environ.items() if not name.startswith(("HOOKLINE_", "OTEL_", "RUST_LOG"))
    }


def run(*arguments, env=None, binary=BINARY, **options):
    """Runs one command of the binary to its end."""
    options = {"capture_output": True, "text": True, "timeout": 120} | options
    return subprocess.run([binary, *map(str, arguments)], env=clean_environment() | (env or {}), check=False, **options)


def merged(base, changes):
    """Tables are merged, and None takes a key out."""
    both = {key: merged(base[key], value) for key, value in changes.items() if isinstance(value, dict) and key in base}
    return {key: value for key, value in (base | changes | both).items() if value is not None}


class Process:
    def __init__(self, deployment, name, roles):
        self.deployment, self.name, self.roles = deployment, name, roles.split(",")
        self.log_path = deployment.directory / f"{name}.log"
        self.binary, self.popen = deployment.binary, None

    def start(self, prefix=()):
        """`prefix` is a command that goes on to run its arguments."""
        config, environment = self.deployment.config, clean_environment() | self.deployment.environment
        with self.log_path.open("ab") as log:
            self.log_start = log.tell()
            command = [*prefix, self.binary, "serve", "--config", config, "--role", ",".join(self.roles)]
            self.popen = subprocess.Popen(
                command, stderr=log, stdout=log, env=environment | {"HOOKLINE_INSTANCE": self.name}
            )
        return self

    def log(self):
        """Of all its lives."""
        return self.log_path.read_text(errors="replace")

    def address(self, listener):
        """`api` or `ops`. The system chooses the ports, and the process logs them."""

        def logged():
            assert self.popen.poll() is None, f"{self.name} has exited:\n{self.log()[-2000:]}"
            lines = self.log_path.read_bytes()[self.log_start :].split(b"\n")[:-1]
            return next((json.loads(line)[listener] for line in lines if b'"message":"starting"' in line), None)

        return eventually(logged)

    def probe(self, path):
        status, body = Api(self.address("ops"), None).raw("GET", path)
        return status, body.decode()

    def await_ready(self, timeout=90):
        eventually(lambda: self.probe("/readyz")[0] == 200, timeout, lambda: self.probe("/readyz"))
        return self

    def is_running(self):
        return self.popen is not None and self.popen.poll() is None

    def signal(self, number):
        self.popen.send_signal(number)

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def stop(self):
        """Stops it as Kubernetes would, and expects a clean exit."""
        self.signal(signal.SIGTERM)
        assert self.popen.wait(90) == 0, self.log()[-2000:]

    def memory_mib(self, field="VmHWM"):
        """Its peak, or with VmRSS what it has now."""
        lines = Path(f"/proc/{self.popen.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


class Deployment:
    """On Kafka it has a prefix, a producers' topic (`topic`) and a PostgreSQL database of its own."""

    def __init__(
        self, directory, backend, settings=None, layout=None, environment=None, kafka_client=None, binary=BINARY
    ):
        """`kafka_client` is how the test's own clients reach the broker."""
        self.directory, self.backend, self.environment = directory, backend, environment or {}
        self.binary, self.cleanup = binary, contextlib.ExitStack()
        self.config = directory / "hookline.toml"
        self.settings = {
            "listen": "127.0.0.1:0",
            "ops_listen": "127.0.0.1:0",
            "data_dir": str(directory / "data"),
            "operator_key": OPERATOR_KEY,
            "encryption_keys": [base64.b64encode(secrets.token_bytes(32)).decode()],
            "egress": {"allow_http": True, "allow_networks": ["127.0.0.0/8"]},
        }
        if backend == "kafka":
            self.use_kafka(kafka_client or {"bootstrap.servers": required("HOOKLINE_TEST_KAFKA")})
        self.configure(settings or {})
        layout = layout or (APART if backend == "kafka" else TOGETHER)
        self.processes = {name: Process(self, name, roles) for name, roles in layout.items()}

    def use_kafka(self, client):
        self.name = f"t{secrets.token_hex(4)}"
        self.prefix, self.topic, self.kafka_client = f"{self.name}.hookline", f"{self.name}.trips", client
        self.admin = AdminClient(client | {"log_level": 0})
        self.producer = Producer(client | {"log_level": 0, "enable.idempotence": True, "message.max.bytes": 8 << 20})
        self.cleanup.callback(self.delete_topics)
        self.create_topic(self.topic)
        kafka = {"brokers": client["bootstrap.servers"], "prefix": self.prefix, "topics": [self.topic], "partitions": 4}
        self.settings |= {"kafka": kafka, "ledger": {"url": self.cleanup.enter_context(database(self.name))}}

    def create_topic(self, name, partitions=2, **config):
        self.admin.create_topics([NewTopic(name, partitions, config=config)])[name].result(60)

    def delete_topics(self):
        with contextlib.suppress(KafkaException):
            own = [topic for topic in self.admin.list_topics(timeout=3).topics if topic.startswith(self.name)]
            for deleted in self.admin.delete_topics(own).values() if own else []:
                deleted.result(60)

    def committed(self, topic, partitions=range(4)):
        """The values in one of Hookline's topics."""
        consumer = Consumer(self.kafka_client | {"group.id": f"{self.name}.test", "enable.partition.eof": True})
        consumer.assign([TopicPartition(f"{self.prefix}.{topic}", partition, 0) for partition in partitions])
        values, ends = [], set()
        while len(ends) < len(partitions):
            record = consumer.poll(30)
            if record.error() and record.error().code() == KafkaError._PARTITION_EOF:
                ends.add(record.partition())
            else:
                values.append(record.value())
        consumer.close()
        return values

    def configure(self, changes):
        """Changes the settings for the processes that start from now on."""
        self.settings = merged(self.settings, changes)
        self.config.write_text(tomli_w.dumps(self.settings))

    def start(self):
        """Starts the processes that are not running, and waits until all are ready."""
        for process in self.processes.values():
            if not process.is_running():
                process.start()
        for process in self.processes.values():
            process.await_ready()
        return self

    def add(self, name, roles):
        self.processes[name] = Process(self, name, roles)
        return self.processes[name].start()

    def switch_to(self, binary):
        """Stops every process, and has them start as another binary."""
        self.stop()
        self.binary = binary
        for process in self.processes.values():
            process.binary = binary

    def running(self, role=None):
        return [one for one in self.processes.values() if one.is_running() and role in [None, *one.roles]]

    def kill(self, role=None):
        for process in self.running(role):
            process.kill()

    def stop(self, role=None):
        for process in self.running(role):
            process.stop()

    def close(self):
        self.kill()
        self.cleanup.close()

    def logs(self):
        return "\n".join(process.log() for process in self.processes.values() if process.popen)

    @property
    def api(self):
        """With the operator key."""
        return Api(self.running("api")[0].address("api"), OPERATOR_KEY)

    def client(self, id="acme", **fields):
        """With None, the id is generated."""
        return Client(self, self.api.post("/v1/clients", fields | ({"id": id} if id else {}))["id"])

    def publish(self, *events, key=b"key", headers=None):
        """On Kafka, a stock client writes each to the producers' topic. Otherwise they go through the API."""
        encoded = [event if isinstance(event, bytes) else json.dumps(event).encode() for event in events]
        if self.backend == "kafka":
            return self.produce(*encoded, key=key, headers=headers)
        for start in range(0, len(encoded), 1000):
            self.api.call(
                "POST", "/v1/events:batch", b'{"events":[%s]}' % b",".join(encoded[start : start + 1000]), headers
            )

    def produce(self, *values, topic=None, key=b"key", headers=None):
        failures = []
        for index, value in enumerate(values, 1):
            self.producer.produce(
                topic or self.topic, value, key, headers=headers, on_delivery=lambda error, _: failures.append(error)
            )
            if index % 10_000 == 0:
                self.producer.flush()
        assert self.producer.flush(120) == 0 and not any(failures), {*failures}
