"""Kafka, Redis and PostgreSQL as local processes on free loopback ports."""

import glob
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

KAFKA_VERSION = "4.4.0"
CLUSTER_ID = "Z3JpZGNsZWFyLXRlc3RzIQ"


class NotInstalledError(Exception):
    """A server cannot start here; the message says what to install."""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def program(name, advice, also=()):
    found = next(iter(also), None) or shutil.which(name)
    if not found:
        raise NotInstalledError(f"{name} is missing: {advice}")
    return found


def kafka_jars():
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "gridclear"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if not jars.is_dir():
        maven = program("mvn", "install Maven and Java 17")
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            shutil.copy(Path(__file__).with_name("kafka.pom.xml"), Path(work) / "pom.xml")
            fetch = [maven, "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=lib"]
            done = subprocess.run(fetch, cwd=work, capture_output=True, text=True, check=False)
            if done.returncode:
                raise NotInstalledError(f"Maven could not fetch Kafka: {done.stdout[-500:]}")
            if not jars.is_dir():
                (Path(work) / "lib").rename(jars)
    return jars


class Server:
    """One process with its own folder. It can be stopped and started again on the same port and data."""

    stop_signal = signal.SIGKILL
    user = None

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="gridclear-server-"))
        self.port = free_port()
        self.process = None
        self.command = []

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, cwd=self.folder, user=self.user)
        deadline = time.monotonic() + 180
        while not self.ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"{self.command[0]} did not start:\n{(self.folder / 'log').read_text()[-2000:]}")
            time.sleep(0.1)
        return self

    def ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.process and self.process.poll() is None:
            self.process.send_signal(self.stop_signal)
            self.process.wait()

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)


class Kafka(Server):
    def __init__(self):
        java = [program("java", "install Java 17"), "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{kafka_jars()}/*"]
        super().__init__()
        self.url = f"127.0.0.1:{self.port}"
        controller = f"127.0.0.1:{free_port()}"
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.bootstrap.servers": controller,
            "listeners": f"PLAINTEXT://{self.url},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.url},CONTROLLER://{controller}",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
        }
        config = self.folder / "server.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        storage = ["kafka.tools.StorageTool", "format", "--standalone", "-t", CLUSTER_ID, "-c", config]
        subprocess.run([*java, *storage], check=True, capture_output=True)
        self.command = [*java, "kafka.Kafka", config]


class Redis(Server):
    def __init__(self):
        server = program("redis-server", "install the redis-server package")
        super().__init__()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.command = [server, "--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]


class Postgres(Server):
    stop_signal = signal.SIGQUIT  # an immediate shutdown, which also ends the server's children

    def __init__(self):
        debian = sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"), reverse=True)
        self.bin = Path(program("initdb", "install the postgresql package", debian)).resolve().parent
        super().__init__()
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            self.user = pwd.getpwnam("nobody").pw_uid
            os.chown(self.folder, self.user, -1)
        data = self.folder / "data"
        initdb = [self.bin / "initdb", "-D", data, "-U", "gridclear", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(initdb, check=True, capture_output=True, user=self.user, cwd=self.folder)
        self.url = f"postgresql://gridclear@127.0.0.1:{self.port}/postgres"
        self.command = [self.bin / "postgres", "-D", data, "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]

    def ready(self):
        probe = [self.bin / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port), "-U", "gridclear"]
        return subprocess.run(probe, check=False).returncode == 0
