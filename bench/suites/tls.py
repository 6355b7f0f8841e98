"""TLS beside Redis's: the reliable queue, a crowd of handshakes, and idle connections."""

import contextlib
import select
import signal
import socket
import ssl
import time

from bench import certificates
from bench.contenders import REDIS, SHUNTD
from bench.drivers import RELIABLE, loadgen
from bench.metrics import CPU, JOBS, Metric, Row
from bench.results import Sample, at_depth
from bench.rig import Entry, Rig
from bench.servers import PATIENCE_S, Server
from bench.suite import Suite
from bench.suites.stalls import STALL
from bench.targets import Target
from bench.wire import HOST, BenchError, encode

SERVERS = (SHUNTD, REDIS)
OVER_REDIS = {1: 1, 16: 2}
"""By depth."""
DEPTHS = {at_depth("blocking over TLS", depth): depth for depth in OVER_REDIS}
CROWD = 1000
HANDSHAKES, IDLE = "another client, during 1,000 handshakes", "1,000 idle TLS connections"
PER_CONNECTION = Metric("bytes_per_connection", "resident bytes each")


def _connect(server: Server) -> socket.socket:
    return socket.create_connection((HOST, server.tls_port), PATIENCE_S)


def _beside_handshakes(server: Server) -> Sample:
    """All say hello at once, and the other client keeps asking until the last has its answer."""
    records, longest_s = ssl.MemoryBIO(), 0.0
    context = certificates.client_context(server.home)
    with contextlib.suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), records, server_hostname=HOST).do_handshake()
    hello = records.read()
    with contextlib.ExitStack() as stack, server.client() as client:
        crowd = [stack.enter_context(_connect(server)) for _ in range(CROWD)]
        server.settle()
        # Stopped meanwhile, the server finds them all there at once.
        server.process.send_signal(signal.SIGSTOP)
        for newcomer in crowd:
            newcomer.sendall(hello)
        server.process.send_signal(signal.SIGCONT)
        last = select.poll()
        last.register(crowd[-1], select.POLLIN)
        while not (longest_s and last.poll(0)):
            start = time.perf_counter()
            client.expect(0, "LLEN", "none")
            longest_s = max(longest_s, time.perf_counter() - start)
        if any(newcomer.recv(1) != hello[:1] for newcomer in crowd):
            raise BenchError("a handshake was refused")
    return {STALL.key: longest_s * 1e3}


def _idle(server: Server) -> Sample:
    context, empty = certificates.client_context(server.home), server.resident_bytes()
    with contextlib.ExitStack() as stack:
        for _ in range(CROWD):
            plain = _connect(server)
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client = stack.enter_context(context.wrap_socket(plain, server_hostname=HOST))
            client.sendall(encode("PING"))
            if client.recv(100) != b"+PONG\r\n":
                raise BenchError("a client was refused")
        return {PER_CONNECTION.key: (server.resident_bytes() - empty) / CROWD}


def _measure(rig: Rig) -> None:
    cases = {case: loadgen(rig, f"{RELIABLE} -P {depth}") for case, depth in DEPTHS.items()}
    cases[HANDSHAKES] = _beside_handshakes
    rig.compare({case: Entry(measure, SERVERS, tls=True) for case, measure in cases.items()})
    rig.once().compare({IDLE: Entry(_idle, SERVERS, tls=True)})


TLS = Suite(
    "tls",
    _measure,
    [
        *(Row(case, metric) for metric in (JOBS, CPU) for case in DEPTHS),
        Row(HANDSHAKES, STALL),
        Row(IDLE, PER_CONNECTION),
    ],
    SERVERS,
    targets=[Target(case, JOBS, OVER_REDIS[depth], [REDIS]) for case, depth in DEPTHS.items()],
)
