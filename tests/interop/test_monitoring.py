"""Prometheus's tools and a browser, against the figures that the server gives."""

import html
import re
import subprocess
import urllib.error
import urllib.request

import pytest

from harness import PATIENCE_S, wait_until

ODD_KEYS = ['<img src=x onerror="document.title=1">', 'a"} 1\nb\\', "почта\u2028", b"\xff\x00"]
ODD_KEYS_AS_SHOWN = [ODD_KEYS[0], r'a"} 1\x0ab\x5c', ODD_KEYS[2], r"\xff\x00"]


def fetch(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{port}{path}", timeout=PATIENCE_S) as response:
            return response.read().decode()
    except urllib.error.URLError:
        return None


@pytest.fixture
def start_site(start_server, free_port):
    """`start_site(*args)` starts a server that has oddly named queues, and gives its HTTP port."""

    def start(*args):
        port = free_port()
        client = start_server("--http-port", port, *args).client
        for depth, key in enumerate(ODD_KEYS, start=1):
            client.rpush(key, *range(depth))
        return port

    return start


def test_promtool_accepts_the_metrics(start_site):
    metrics = fetch(start_site(), "/metrics")
    assert metrics.count("shuntd_queue_ready{") == len(ODD_KEYS)
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=metrics, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_page_shows_each_queue_as_text_behind_the_password(start_site, tmp_path):
    port = start_site("--requirepass", "sesame")
    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--no-proxy-server",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={tmp_path}/profile",
        "--virtual-time-budget=2500",
        "--dump-dom",
        f"http://me:sesame@127.0.0.1:{port}/",
    ]
    page = subprocess.run(browser, capture_output=True, text=True, timeout=PATIENCE_S).stdout
    rows = re.findall(r"<tr><th>([^<]*)</th><td[^>]*>([^<]*)<svg", page)
    depths = {html.unescape(name): depth for name, depth in rows}
    assert [depths.get(name) for name in ODD_KEYS_AS_SHOWN] == ["1", "2", "3", "4"], page
    assert {"0", "1", "2", "3"} <= depths.keys(), "a row for each shard"
    assert "<img" not in page


def test_the_redis_exporter_reads_the_server(server, spawn, free_port):
    server.client.rpush("jobs", *"abc")
    port = free_port()
    exporter = spawn(
        "prometheus-redis-exporter",
        f"-redis.addr=127.0.0.1:{server.port}",
        f"-web.listen-address=127.0.0.1:{port}",
        "-check-single-keys=jobs",
    )
    lines = wait_until("the exporter answers", lambda: fetch(port, "/metrics")).splitlines()
    assert {
        "redis_up 1",
        'redis_exporter_last_scrape_error{err=""} 0',
        'redis_db_keys{db="db0"} 1',
        'redis_key_size{db="db0",key="jobs"} 3',
        'redis_commands_total{cmd="rpush"} 1',
        "redis_blocked_clients 0",
        "redis_slowlog_length " + str(server.client.slowlog_len()),
    } - set(lines) == set()
    assert "level=error" not in exporter.output()
