"""A CA of a run's own, and one certificate that serves both the server and its clients."""

import ssl
import subprocess
from pathlib import Path

from bench.wire import HOST

_NEW = "openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256"
_LEAF = (
    f"-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{HOST}"
)
_FILES = ("ca.crt", "leaf.crt", "leaf.key")


def make(folder: Path) -> None:
    for name, more in (("ca", ""), ("leaf", _LEAF)):
        command = f"{_NEW} -subj /CN={name} -keyout {name}.key -out {name}.crt {more}"
        subprocess.run(command.split(), cwd=folder, capture_output=True, check=True)


def _flags(folder: Path, *names: str) -> list[str]:
    pairs = zip(names, _FILES, strict=True)
    return [str(word) for flag, file in pairs for word in (flag, folder / file)]


def client_context(folder: Path) -> ssl.SSLContext:
    ca, certificate, key = (folder / file for file in _FILES)
    context = ssl.create_default_context(cafile=ca)
    context.load_cert_chain(certificate, key)
    return context


def server_flags(folder: Path) -> list[str]:
    return _flags(folder, "--tls-ca-cert-file", "--tls-cert-file", "--tls-key-file")


def client_flags(folder: Path) -> list[str]:
    return _flags(folder, "--cacert", "--cert", "--key")
