"""Job frameworks, unmodified, across the death of a group's leader; and the soak's short form."""

import signal
import socket
import subprocess
import sys

import pytest
import redis

from harness import ROOT, SHUNTD, reserve_port, wait_until
from test_frameworks import App

PEER_PORT_DISTANCE = 10_000


def reserve_if_free(port):
    """Binding before SO_REUSEADDR is set fails if another test holds the port."""
    holder = socket.socket()
    try:
        holder.bind(("127.0.0.1", port))
    except (OSError, OverflowError):
        return holder.close()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return holder


class Member:
    def __init__(self):
        self.holders = []
        while len(self.holders) < 2:
            self.holders = [reserve_port()]
            self.port = self.holders[0].getsockname()[1]
            if holder := reserve_if_free(self.port + PEER_PORT_DISTANCE):
                self.holders.append(holder)
        self.holders.append(reserve_port())
        self.sentinel_port = self.holders[-1].getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"redis://{self.address}/0"

    def start(self, spawn, members, directory):
        self.process = spawn(
            SHUNTD,
            *("--members", ",".join(member.address for member in members)),
            *("--announce", self.address, "--port", self.port, "--dir", directory / self.address),
            *("--sentinel-port", self.sentinel_port, "--bind", "127.0.0.1"),
        )

    def role(self):
        return self.report().get("group_role")

    def leader(self):
        return self.report().get("group_leader")

    def report(self):
        """Empty unless the group takes clients."""
        try:
            with redis.Redis("127.0.0.1", self.sentinel_port, retry=None) as client:
                info = client.info()
        except redis.ConnectionError:
            return {}
        return info if info["group_state"] == "ok" else {}


def leader_first(members):
    def look():
        roles = {member: member.role() for member in members}
        is_whole = sorted(map(str, roles.values())) == ["follower", "follower", "leader"]
        return is_whole and sorted(members, key=lambda member: roles[member] != "leader")

    return wait_until("the group is whole", look)


@pytest.fixture
def members(spawn, tmp_path):
    members = [Member() for _ in range(3)]
    for member in members:
        member.start(spawn, members, tmp_path)
    yield leader_first(members)
    for member in members:
        for holder in member.holders:
            holder.close()


def kill_beside_celery(leader, members, worker, app, names):
    """Leaves out two moments in which Celery itself fails: it takes a task by a plain pop, and it
    exits if it is sent to the dead leader before the Sentinel has seen that one's link close."""
    with redis.Redis("127.0.0.1", leader.port) as client:

        def are_taken():
            done = sum(bool(app.attempts(name)) for name in names)
            return done + client.hlen("unacked") >= len(names)

        wait_until("the worker has the tasks", are_taken)
    worker.popen.send_signal(signal.SIGSTOP)
    leader.process.kill()
    survivors = [member for member in members if member is not leader]
    wait_until("it is missed", lambda: leader.address not in [it.leader() for it in survivors])
    worker.popen.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("framework", ["celery", "bullmq", "sidekiq"])
def test_a_framework_finishes_its_jobs_across_a_failover(framework, members, spawn, tmp_path):
    """Celery and BullMQ ask the Sentinel ports. Sidekiq knows only a follower's address."""
    leader, follower, _ = members
    app = App(framework, follower, spawn, tmp_path)
    if framework != "sidekiq":
        app.env["SENTINELS"] = ",".join(str(member.sentinel_port) for member in members)
    before, queued, after = ([f"{when}-{n}" for n in range(10)] for when in ("a", "b", "c"))
    worker = app.start("work")
    app.run("add", 0, *before)
    for name in before:
        app.wait_for_attempts(name, 1)
    # A delayed job is in the server, or held by a Celery worker, when the leader dies.
    app.run("add", 2, *queued)
    if framework == "celery":
        kill_beside_celery(leader, members, worker, app, queued)
    else:
        leader.process.kill()
    app.run("add", 0, *after)
    for name in queued + after:
        app.wait_for_attempts(name, 1)
    assert worker.popen.poll() is None


def test_the_soak_loses_no_job_on_loopback(tmp_path):
    flags = ["--loopback", "--seconds", "0", "--rest", "0.3", "--shuntd", SHUNTD, "--dir", tmp_path]
    subprocess.run([sys.executable, "-m", "bench.failover", *flags], cwd=ROOT, check=True)
