"""A real Dask scheduler with its workers, servers of files and a slow link, all on loopback."""

import datetime
import json
import socket
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.commands import background, wait_until

LOOPBACK = "127.0.0.1"


def _module(name):
    """The command `dask` would first import every installed plugin."""
    return sys.executable, "-m", f"distributed.cli.{name}"


class DaskServers(ExitStack):
    """`dask scheduler` and `dask worker` processes, each in a folder of its own."""

    def __init__(self, folder, certificate=None):
        super().__init__()
        self._folder, self.file = folder, folder / "scheduler.json"
        self._workers = 0
        self._options = ["--host", LOOPBACK, "--no-dashboard", "--scheduler-file", self.file]
        self._options += ["--dashboard-address", f"{LOOPBACK}:0"]
        if certificate:
            self._options += ["--protocol", "tls"]
            self._options += [f"--tls-{key}={certificate}" for key in ("ca-file", "cert", "key")]

    def __enter__(self):
        command = (*_module("dask_scheduler"), "--port", "0", *self._options)
        self.scheduler = self.enter_context(background(*command, cwd=self._folder / "scheduler"))
        return self

    @property
    def address(self):
        wait_until(lambda: self.file.exists() and self.file.stat().st_size, "the scheduler")
        return json.loads(self.file.read_text())["address"]

    def add_worker(self, *options, env=None, launcher=()):
        self._workers += 1
        command = (*_module("dask_worker"), "--nthreads", "1", *self._options, *options)
        command = (*launcher, *command)
        folder = self._folder / f"worker{self._workers}"
        # A worker with no credentials for a store must not ask a cloud's metadata service.
        env = {"AWS_EC2_METADATA_DISABLED": "true"} | (env or {})
        worker = self.enter_context(background(*command, cwd=folder, env=env))
        wait_until(lambda: "Registered to" in worker.log.read_text(), "a worker")
        return worker


def write_certificate(path):
    """One file with a key and its self-signed certificate."""
    key = ec.generate_private_key(ec.SECP256R1())
    name, now = x509.Name.from_rfc4514_string("CN=test"), datetime.datetime.now(datetime.UTC)
    day = datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(private + certificate.public_bytes(pem))
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


@contextmanager
def s3_server(folder):
    """The environment that leads s3fs to a fresh server."""
    port = free_port()
    with background("moto_server", "--host", LOOPBACK, "--port", port, cwd=folder) as server:
        wait_until(lambda: "Running on" in server.log.read_text(), "the S3 server")
        yield {
            "FSSPEC_S3_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
            "AWS_ACCESS_KEY_ID": "dummy-key-id-4711",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret-4711",
            "AWS_EC2_METADATA_DISABLED": "true",
            "XDG_CACHE_HOME": str(folder / "staging"),
        }


@contextmanager
def ftp_server(folder):
    """The URL of a fresh server, to which anyone may write."""
    port = free_port()
    command = (sys.executable, "-m", "pyftpdlib", "-i", LOOPBACK, "-p", port, "--write")
    with background(*command, cwd=folder) as server:
        wait_until(lambda: "starting FTP server" in server.log.read_text(), "the FTP server")
        yield f"ftp://{LOOPBACK}:{port}"


@contextmanager
def slow_link(address, bytes_a_second):
    """Another address of a scheduler, from which each connection gets only so many bytes."""

    def pass_on(source, target, rate):
        with suppress(OSError), source, target:
            while data := source.recv(8192):
                time.sleep(len(data) / rate)
                target.sendall(data)

    def serve():
        with suppress(OSError):
            while near := listener.accept()[0]:
                far = socket.create_connection((LOOPBACK, int(address.rpartition(":")[2])))
                for ends in (near, far, 1e12), (far, near, bytes_a_second):
                    threading.Thread(target=pass_on, args=ends, daemon=True).start()

    with socket.create_server((LOOPBACK, 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://{LOOPBACK}:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)
