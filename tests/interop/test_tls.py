"""Clients that use OpenSSL on the TLS port, and `shuntd import` between servers with TLS."""

import os
import re
import socket
import ssl
import subprocess

import pytest
import redis

from harness import APPS, AT_ONCE, PATIENCE_S, ROOT, SHUNTD, TOOLS
from test_import_follow import Follower

ANONYMOUS = ("--cacert", "ca.crt")
KNOWN = (*ANONYMOUS, "--cert", "client.crt", "--key", "client.key")


@pytest.fixture(autouse=True)
def run(tmp_path):
    """`run(*argv)` runs a program beside the certificates that the manual's recipe makes."""
    env = os.environ | {"NODE_PATH": str(TOOLS / "node" / "node_modules")}
    env.pop("SSL_CERT_FILE", None)

    def run(*argv):
        options = {"capture_output": True, "text": True, "timeout": PATIENCE_S}
        return subprocess.run([str(arg) for arg in argv], cwd=tmp_path, env=env, **options)

    recipe = re.search(r"```sh\n(new=.*?)```", (ROOT / "docs/tls.md").read_text(), re.DOTALL)
    run("sh", "-ec", recipe[1]).check_returncode()
    return run


@pytest.fixture
def with_tls(free_port, tmp_path):
    """`with_tls(start, *args)` gives a server that also has a `tls_port`."""

    def start_with_tls(start, *args):
        port = free_port()
        files = {"cert": "server.crt", "key": "server.key", "ca-cert": "ca.crt"}
        flags = [
            word for it, name in files.items() for word in (f"--tls-{it}-file", tmp_path / name)
        ]
        server = start("--tls-port", port, *flags, *args)
        server.tls_port = port
        return server

    return start_with_tls


def redis_cli(run, port, *flags):
    return run("redis-cli", "--tls", "-p", port, *flags, "PING").stdout == "PONG\n"


def redis_py(folder, port, name=None, **options):
    if name:
        options |= {"ssl_certfile": folder / f"{name}.crt", "ssl_keyfile": folder / f"{name}.key"}
    client = redis.Redis(
        "127.0.0.1", port, ssl=True, ssl_ca_certs=folder / "ca.crt", retry=None, **options
    )
    job = bytes(range(256)) * 1000
    try:
        client.lpush("jobs", job)
    except redis.ConnectionError:
        return False
    return client.brpoplpush("jobs", "processing") == job and client.lrem("processing", 1, job) == 1


def ioredis(run, port, *files):
    return run("node", APPS / "ioredis_tls.js", port, *files).stdout == "100000 1\n"


@pytest.mark.parametrize(("auth", "io"), [("yes", "uring"), ("no", "epoll")])
def test_clients_connect_with_and_without_certificates(
    with_tls, start_server, run, tmp_path, auth, io
):
    port = with_tls(start_server, "--tls-auth-clients", auth, "--io", io).tls_port
    assert redis_cli(run, port, *KNOWN)
    assert redis_py(tmp_path, port, "client")
    assert ioredis(run, port, "ca.crt", "client.crt", "client.key")
    anonymous = [
        redis_cli(run, port, *ANONYMOUS),
        redis_py(tmp_path, port),
        ioredis(run, port, "ca.crt"),
    ]
    assert anonymous == [auth == "no"] * 3


def test_a_foreign_certificate_and_plain_text_are_refused(with_tls, start_server, run):
    port = with_tls(start_server).tls_port
    foreign = (
        "-subj /CN=client -keyout client.key -out client.crt -addext basicConstraints=CA:FALSE"
    )
    assert redis_cli(run, port, *KNOWN)
    run(*f"openssl req -x509 -nodes -newkey ed25519 {foreign}".split()).check_returncode()
    assert not redis_cli(run, port, *KNOWN)
    assert run("redis-cli", "-p", port, "PING").returncode == 1


def test_a_server_certificate_of_version_1_with_an_rsa_key_serves_tls_1_2(
    with_tls, start_server, run, tmp_path
):
    for command in (
        "req -nodes -newkey rsa:2048 -subj /CN=old -keyout server.key -out request",
        "x509 -req -in request -CA ca.crt -CAkey ca.key -out server.crt",
    ):
        run("openssl", *command.split()).check_returncode()
    port = with_tls(start_server, "--tls-auth-clients", "no").tls_port
    context = ssl.create_default_context(cafile=tmp_path / "ca.crt")
    context.check_hostname, context.maximum_version = False, ssl.TLSVersion.TLSv1_2
    context.verify_flags = ssl.VERIFY_DEFAULT
    with context.wrap_socket(socket.create_connection(("127.0.0.1", port))) as client:
        client.sendall(b"PING\r\n")
        assert client.recv(100) == b"+PONG\r\n"
        assert "CHACHA20" in client.cipher()[0]


def test_import_copies_over_tls_and_checks_the_server(with_tls, start_redis, start_server, run):
    source, destination = with_tls(start_redis), with_tls(start_server)
    source.client.rpush("jobs", *["j" * 100_000] * 30)
    secure, plain = f"rediss://127.0.0.1:{source.tls_port}", destination.url

    def run_import(source_url, destination_url, *flags):
        return run(SHUNTD, "import", "--from", source_url, "--to", destination_url, *flags)

    for url, flags, reason in (
        (secure, KNOWN[2:], "not from a trusted CA"),
        (secure, (*KNOWN, "--sni", "elsewhere"), "not valid for name"),
        (secure, ANONYMOUS, f"127.0.0.1:{source.tls_port}: "),
        (f"{secure}?cacert=absent", KNOWN, "cannot read --cacert absent"),
    ):
        done = run_import(url, plain, *flags)
        assert done.returncode == 1
        assert reason in done.stderr
    assert destination.client.dbsize() == 0

    done = run_import(secure, f"rediss://localhost:{destination.tls_port}", *KNOWN)
    assert (done.returncode, done.stderr) == (0, "")
    assert destination.client.lrange("jobs", 0, -1) == source.client.lrange("jobs", 0, -1)
    done = run_import(f"{secure}/0?insecure&cert=client.crt&key=client.key", plain)
    assert "1 already there" in done.stdout


def test_import_follows_over_tls_with_few_rights(with_tls, start_redis, start_server, spawn):
    source, destination = with_tls(start_redis, *AT_ONCE), with_tls(start_server)
    rights = ["+psync", "+replconf", "+ping", "+info"]
    source.client.execute_command("ACL", "SETUSER", "mover", "on", ">secret", *rights)
    source.client.rpush("jobs", *[os.urandom(50_000).hex()] * 10)
    old = f"rediss://mover:secret@127.0.0.1:{source.tls_port}"
    new = f"rediss://127.0.0.1:{destination.tls_port}"
    follower = Follower(spawn(SHUNTD, "import", "--follow", "--from", old, "--to", new, *KNOWN))
    follower.wait_for("lag 0 bytes")
    source.client.rpush("jobs", *["j" * 100_000] * 10)
    follower.cut_over()
    assert destination.client.lrange("jobs", 0, -1) == source.client.lrange("jobs", 0, -1)


def test_the_load_generator_accounts_for_every_job_over_tls(with_tls, start_server, run):
    port = with_tls(start_server).tls_port
    load = "reliable --queues 4 --workers 8 -P 16 --payload 5000 --duration 0.3"
    done = run(SHUNTD.with_name("shuntd-loadgen"), *load.split(), "--port", port, *KNOWN)
    assert done.returncode == 0, done.stderr
