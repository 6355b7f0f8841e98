"""The usual queue patterns through redis-py, in both protocols."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
import redis.asyncio

from harness import PATIENCE_S


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def client(request, server):
    with redis.from_url(server.url, protocol=request.param, decode_responses=True) as client:
        yield client


def test_reliable_queue_gives_each_job_to_one_worker(client):
    def work(worker):
        done = []
        while (job := client.brpoplpush("jobs", f"busy:{worker}", 1)) != "stop":
            if job is not None:
                done.append(client.hget(f"job:{job}", "payload"))
                assert client.lrem(f"busy:{worker}", 1, job) == 1
        return done

    with ThreadPoolExecutor() as pool:
        results = pool.map(work, range(4))
        with client.pipeline(transaction=False) as pipe:
            for job in range(400):
                pipe.hset(f"job:{job}", "payload", job * 2).lpush("jobs", job)
            pipe.lpush("jobs", *["stop"] * 4).execute()
        assert sorted(int(job) for done in results for job in done) == list(range(0, 800, 2))


def test_an_abandoned_job_is_moved_back_to_the_front(client):
    client.lpush("jobs", "first", "second")
    assert client.blmove("jobs", "busy", 1, "RIGHT", "LEFT") == "first"
    assert client.lmove("busy", "jobs", "LEFT", "RIGHT") == "first"
    assert client.rpop("jobs", 2) == ["first", "second"]
    assert client.brpoplpush("jobs", "busy", 0.01) is None


def test_circular_list_visits_every_element_in_turn(client):
    client.rpush("hosts", *"abc")
    assert [client.rpoplpush("hosts", "hosts") for _ in range(7)] == list("cbacbac")


def test_a_watched_key_that_changes_raises(client):
    with client.pipeline() as pipe:
        pipe.watch("balance")
        client.set("balance", 1)
        pipe.multi()
        pipe.lpush("payments", "p")
        with pytest.raises(redis.WatchError):
            pipe.execute()
    assert client.exists("payments") == 0


def test_a_lock_excludes_and_its_scripts_survive_a_flush(client):
    with client.lock("lock", timeout=PATIENCE_S) as lock:
        assert not client.lock("lock").acquire(blocking=False)
        client.script_flush()
        assert lock.extend(10)
    assert client.exists("lock") == 0


def test_pubsub_delivers(client):
    with client.pubsub() as listener:
        listener.psubscribe("job.*")
        assert listener.get_message(timeout=PATIENCE_S)["type"] == "psubscribe"
        assert client.publish("job.done", "7") == 1
        message = listener.get_message(timeout=PATIENCE_S)
    assert (message["channel"], message["data"]) == ("job.done", "7")


def test_introspection_replies_parse(client):
    client.set("key", "value")
    assert client.info()["db0"]["keys"] == 1
    assert client.config_get("maxmemory-policy") == {"maxmemory-policy": "noeviction"}
    assert str(client.client_id()) in [row["id"] for row in client.client_list()]
    assert client.client_info()["db"] == 0
    assert client.command()["rpoplpush"]["arity"] == 3
    assert list(client.scan_iter()) == ["key"]


def test_asyncio_workers_each_get_one_job(server):
    async def run():
        async with redis.asyncio.from_url(server.url) as client:
            pops = asyncio.gather(*(client.brpop(["urgent", "jobs"]) for _ in range(20)))
            await client.lpush("jobs", *range(20))
            return await pops

    assert sorted(int(job) for _, job in asyncio.run(run())) == list(range(20))
