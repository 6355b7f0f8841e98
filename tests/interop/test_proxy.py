"""twemproxy in front of two servers, configured as docs/operations.md says."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from harness import ROOT, listens, wait_until

QUEUES = [f"{{{name}}}" for name in ("mail", "sms", "video", "billing", "search", "audit")]


@pytest.fixture
def servers(start_server):
    return [start_server(shards=2) for _ in range(2)]


@pytest.fixture
def proxy(servers, spawn, free_port, tmp_path):
    port = free_port()
    settings = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.S)[1]
    settings = settings.replace(":22121", f":{port}")
    for host, server in zip(["host-a", "host-b"], servers, strict=True):
        settings = settings.replace(f"{host}:6379", f"127.0.0.1:{server.port}")
    (tmp_path / "proxy.yml").write_text(settings)
    spawn("nutcracker", "-c", tmp_path / "proxy.yml", "-a", "127.0.0.1", "-s", free_port())
    wait_until("the proxy listens", lambda: listens(port))
    return redis.Redis("127.0.0.1", port, protocol=2, driver_info=None, decode_responses=True)


def owner(proxy, servers, queue):
    proxy.set(f"{queue}:owner", 1)
    [server] = [server for server in servers if server.client.exists(f"{queue}:owner")]
    return server


def test_hash_tags_keep_a_queue_and_its_processing_list_on_one_server(proxy, servers):
    for queue in QUEUES:
        proxy.lpush(queue, "a", "b")
        assert proxy.rpoplpush(queue, f"{queue}:busy") == "a"
        assert owner(proxy, servers, queue).client.exists(queue, f"{queue}:busy") == 2
        assert proxy.lrem(f"{queue}:busy", 1, "a") == 1
    assert all(server.client.dbsize() > 0 for server in servers)


def test_workers_block_on_the_owner_while_producers_use_the_proxy(proxy, servers):
    with pytest.raises(redis.ConnectionError):
        proxy.brpoplpush("{mail}", "{mail}:busy", 1)
    for queue in QUEUES:
        server = owner(proxy, servers, queue)
        with ThreadPoolExecutor() as pool:
            job = pool.submit(server.client.brpoplpush, queue, f"{queue}:busy", 60)
            wait_until("the worker waits", lambda s=server: s.client.info()["blocked_clients"])
            proxy.lpush(queue, "job")
            assert job.result() == "job"
