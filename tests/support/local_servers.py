"""Kafka, Redis and PostgreSQL as local processes on free loopback ports."""

import glob
import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import trustme
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key

KAFKA_VERSION = "4.4.0"
CLUSTER_ID = "Z3JpZGNsZWFyLXRlc3RzIQ"
SCRAM_MODULE = "org.apache.kafka.common.security.scram.ScramLoginModule"
OAUTH_MODULE = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"


class NotInstalledError(Exception):
    """A server cannot start here; the message says what to install."""


def free_port():
    """From below the range that outgoing connections take, so that it is still free when a server starts again."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 15_000 + secrets.randbelow(17_000)))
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


class Credentials:
    """Made-up certificates and a password, for servers that take nothing but TLS."""

    user, password = "gridclear", "made-up-password"

    def __init__(self, folder):
        self._authority = trustme.CA()
        self.ca, self.client = folder / "ca.pem", folder / "client.pem"
        self._authority.cert_pem.write_to_path(self.ca)
        self._authority.issue_cert("client.test").private_key_and_cert_chain_pem.write_to_path(self.client)

    def for_server(self, folder, owner=None):
        """Writes the server's key and certificate, as one file."""
        issued = self._authority.issue_cert("127.0.0.1")
        key = load_pem_private_key(issued.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())  # the only form that Java reads
        (path := folder / "server.pem").write_bytes(pkcs8 + issued.cert_chain_pems[0].bytes())
        path.chmod(0o600)
        if owner:
            os.chown(path, owner, -1)
        return path


class Server:
    """One process with its own folder. It can be stopped and started again on the same port and data."""

    stop_signal = signal.SIGKILL
    user = None
    _is_frozen = False
    process_group = None  # 0 keeps Ctrl-C from reaching it

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="gridclear-server-"))
        self.port = free_port()
        self.process = None
        self.command = []

    def start(self):
        return self.launch().wait()

    def launch(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdout=log, stderr=log, cwd=self.folder, user=self.user, process_group=self.process_group
            )
        return self

    def wait(self):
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

    def leave_root(self):
        """For a server that refuses to run as root."""
        if os.geteuid() == 0:
            self.user = pwd.getpwnam("nobody").pw_uid
            os.chown(self.folder, self.user, -1)

    def _signal_family(self, number):
        self.process.send_signal(number)
        listed = subprocess.run(["pgrep", "-P", str(self.process.pid)], capture_output=True, text=True, check=False)
        for child in listed.stdout.split():
            with suppress(ProcessLookupError):
                os.kill(int(child), number)

    def freeze(self):
        self._is_frozen = True
        self._signal_family(signal.SIGSTOP)

    def thaw(self):
        self._is_frozen = False
        self._signal_family(signal.SIGCONT)

    def stop(self):
        if self.process and self.process.poll() is None:
            if self._is_frozen:
                self.thaw()
            self.process.send_signal(self.stop_signal)
            self.process.wait()

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)


class Kafka(Server):
    def __init__(self, credentials=None, changes=None):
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
        properties |= changes or {}
        is_alone, scram = "controller.quorum.voters" not in properties, []
        if not is_alone:
            del properties["controller.quorum.bootstrap.servers"]
        if credentials:
            secure = f"SASL_SSL://{self.url},{properties['listeners'].replace(self.url, f'127.0.0.1:{free_port()}')}"
            properties |= {
                "listeners": secure,
                "advertised.listeners": secure,
                "listener.security.protocol.map": "SASL_SSL:SASL_SSL,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
                "sasl.enabled.mechanisms": "SCRAM-SHA-512,OAUTHBEARER",
                "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": f"{OAUTH_MODULE} required;",  # unsigned tokens
                "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{SCRAM_MODULE} required;",
                "listener.name.sasl_ssl.ssl.client.auth": "required",
                "ssl.keystore.type": "PEM",
                "ssl.keystore.location": credentials.for_server(self.folder),
                "ssl.truststore.type": "PEM",
                "ssl.truststore.location": credentials.ca,
            }
            scram = ["--add-scram", f"SCRAM-SHA-512=[name={credentials.user},password={credentials.password}]"]
        config = self.folder / "server.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        storage = ["kafka.tools.StorageTool", "format", *is_alone * ["--standalone"], "-t", CLUSTER_ID, "-c", config]
        subprocess.run([*java, *storage, *scram], check=True, capture_output=True)
        self.command = [*java, "kafka.Kafka", config]


class Redis(Server):
    def __init__(self, credentials=None):
        server = program("redis-server", "install the redis-server package")
        super().__init__()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.command = [server, "--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]
        if credentials:
            pem, password = credentials.for_server(self.folder), credentials.password
            self.url = f"rediss://:{password}@127.0.0.1:{self.port}/0?ssl_ca_certs={credentials.ca}"
            self.command += ["--port", "0", "--tls-port", str(self.port), "--tls-auth-clients", "no"]
            self.command += ["--tls-cert-file", pem, "--tls-key-file", pem, "--requirepass", password]


class Postgres(Server):
    stop_signal = signal.SIGQUIT  # an immediate shutdown, which also ends the server's children

    def __init__(self, credentials=None):
        debian = sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"), reverse=True)
        self.bin = Path(program("initdb", "install the postgresql package", debian)).resolve().parent
        super().__init__()
        self.leave_root()
        data = self.folder / "data"
        initdb = [self.bin / "initdb", "-D", data, "-U", "gridclear", "-A", "trust", "-E", "UTF8", "--no-sync"]
        if credentials:
            (self.folder / "password").write_text(credentials.password)
            initdb += ["--pwfile", self.folder / "password"]
        subprocess.run(initdb, check=True, capture_output=True, user=self.user, cwd=self.folder)
        self.url = f"postgresql://gridclear@127.0.0.1:{self.port}/postgres"
        self.command = [self.bin / "postgres", "-D", data, "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]
        self.command += ["-c", "max_connections=200"]
        if credentials:
            pem, who = credentials.for_server(self.folder, self.user), f"{credentials.user}:{credentials.password}"
            (data / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 scram-sha-256\n")
            self.command += ["-c", "ssl=on", "-c", f"ssl_cert_file={pem}", "-c", f"ssl_key_file={pem}"]
            self.url = (
                f"postgresql://{who}@127.0.0.1:{self.port}/postgres?sslmode=verify-full&sslrootcert={credentials.ca}"
            )

    def ready(self):
        probe = [self.bin / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port), "-U", "gridclear"]
        return subprocess.run(probe, check=False).returncode == 0
