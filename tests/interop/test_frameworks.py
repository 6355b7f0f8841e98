"""Job frameworks, unmodified, on a server with several shards.

Each program in apps/ takes the same commands: `work`, `add DELAY_S NAME...`, `call NAME` and
`unfinished`. Key names and settings are the framework's defaults, except for the pause before
a retry, the number of worker processes, and the recovery timers under QUICK_RECOVERY.
"""

import os
import signal
import sys
import time
from typing import NamedTuple

import pytest

from harness import APPS, PATIENCE_S, TOOLS, wait_until

PROGRAMS = {
    "sidekiq": ["ruby", APPS / "sidekiq_app.rb"],
    "celery": [sys.executable, APPS / "celery_app.py"],
    "rq": [sys.executable, APPS / "rq_app.py"],
    "bullmq": ["node", APPS / "bullmq_app.js"],
    "bee-queue": ["node", APPS / "bee_queue_app.js"],
    "dramatiq": [sys.executable, APPS / "dramatiq_app.py"],
    "taskiq": [sys.executable, APPS / "taskiq_app.py"],
    "faststream": [sys.executable, APPS / "faststream_app.py"],
    "messenger": ["php", APPS / "messenger_app.php"],
}
# What a framework's workers do not do by themselves.
WITHOUT_DELAYS = {"taskiq", "faststream"}
WITHOUT_RETRIES = {"faststream"}


class Attempt(NamedTuple):
    pid: int
    at_s: float


class App:
    """One framework's producer and workers, and the record of what they ran."""

    def __init__(self, framework, server, spawn, directory):
        self.framework = framework
        self.spawn = spawn
        self.records = directory / "attempts"
        self.records.mkdir()
        self.env = {
            "REDIS_URL": server.url,
            "PYTHONPATH": str(APPS),
            "NODE_PATH": str(TOOLS / "node" / "node_modules"),
        }

    def start(self, *args):
        return self.spawn(*PROGRAMS[self.framework], *args, env=self.env)

    def run(self, *args):
        """Run a command to its end and return its last line."""
        process = self.start(*args)
        assert process.popen.wait(PATIENCE_S) == 0
        return process.output().strip().rpartition("\n")[2]

    def attempts(self, name):
        record = self.records / name
        lines = record.read_text().splitlines() if record.exists() else []
        return [Attempt(int(pid), float(at_s)) for pid, at_s in map(str.split, lines)]

    def wait_for_attempts(self, name, count):
        wait_until(f"{name} has had {count} attempts", lambda: len(self.attempts(name)) >= count)
        return self.attempts(name)

    def wait_until_finished(self):
        wait_until("the framework has no job left", lambda: self.run("unfinished") == "0")


@pytest.fixture
def app(request, server, spawn, tmp_path):
    return App(request.param, server, spawn, tmp_path)


def for_frameworks(*names):
    return pytest.mark.parametrize("app", names, indirect=True)


@for_frameworks(*PROGRAMS)
def test_two_workers_run_plain_delayed_and_retried_jobs(app):
    early = [f"early-{n}" for n in range(25)]
    late = [f"late-{n}" for n in range(25)]
    flaky = [] if app.framework in WITHOUT_RETRIES else ["flaky"]
    delayed = [] if app.framework in WITHOUT_DELAYS else ["delayed"]
    app.run("add", 0, *flaky, *early)
    assert app.run("unfinished") == str(len(flaky + early))
    workers = [app.start("work"), app.start("work")]
    app.wait_for_attempts(early[-1], 1)

    added_at_s = time.time()
    for name in delayed:
        app.run("add", 4, name)
    app.run("add", 0, *late)
    expected = dict.fromkeys([*early, *late, *delayed], 1) | dict.fromkeys(flaky, 2)
    for name, count in expected.items():
        app.wait_for_attempts(name, count)
    app.wait_until_finished()

    assert {name: len(app.attempts(name)) for name in expected} == expected
    # RQ schedules in whole seconds.
    assert all(app.attempts(name)[0].at_s >= added_at_s + 3 for name in delayed)
    assert [worker.popen.poll() for worker in workers] == [None, None]


@for_frameworks("celery", "rq", "bullmq", "bee-queue", "dramatiq", "taskiq")
def test_a_waiting_caller_gets_the_result(app):
    app.start("work")
    assert app.run("call", "hello") == "HELLO"


def start_stuck_worker(app):
    app.env["QUICK_RECOVERY"] = "1"
    worker = app.start("work")
    app.run("add", 0, "stuck")
    app.wait_for_attempts("stuck", 1)
    return worker


def assert_another_process_finishes_the_job(app):
    first, second, *_ = app.wait_for_attempts("stuck", 2)
    assert first.pid != second.pid
    app.wait_until_finished()


@for_frameworks("celery", "bullmq", "bee-queue", "dramatiq", "faststream", "messenger")
def test_the_job_of_a_killed_worker_runs_again(app):
    start_stuck_worker(app).kill()
    app.start("work")
    assert_another_process_finishes_the_job(app)


@for_frameworks("taskiq")
def test_the_job_of_a_killed_worker_runs_again_once_other_jobs_come(app):
    """taskiq looks for abandoned jobs only after it has received a new one."""
    start_stuck_worker(app).kill()
    app.start("work")
    wait_until("it is claimed", lambda: app.run("call", "other") and app.attempts("stuck")[1:])
    assert_another_process_finishes_the_job(app)


@for_frameworks("rq")
def test_the_job_of_a_killed_work_horse_runs_again(app):
    start_stuck_worker(app)
    os.kill(app.attempts("stuck")[0].pid, signal.SIGKILL)
    assert_another_process_finishes_the_job(app)


@for_frameworks("sidekiq")
def test_the_job_of_a_terminated_worker_runs_again(app):
    """Sidekiq hands its jobs back on SIGTERM; on SIGKILL it loses them, on any server."""
    assert start_stuck_worker(app).terminate() == 0
    app.start("work")
    assert_another_process_finishes_the_job(app)
