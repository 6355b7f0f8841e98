"""Prometheus's tools, against the figures that the server gives and the files in deploy/."""

import json
import subprocess
import urllib.error
import urllib.request

from harness import PATIENCE_S, ROOT, wait_until

ODD_KEYS = ['<img src=x onerror="document.title=1">', 'a"} 1\nb\\', "почта\u2028", b"\xff\x00"]


def fetch(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{port}{path}", timeout=PATIENCE_S) as response:
            return response.read().decode()
    except urllib.error.URLError:
        return None


def promtool(*args, text=None):
    done = subprocess.run(["promtool", *args], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_promtool_accepts_the_metrics(start_server, free_port):
    port = free_port()
    client = start_server("--http-port", port).client
    for key in ODD_KEYS:
        client.rpush(key, "job")
    metrics = fetch(port, "/metrics")
    assert metrics.count("shuntd_queue_ready{") == len(ODD_KEYS)
    assert promtool("check", "metrics", text=metrics) == ""


def test_the_alert_rules_fire_when_they_should():
    promtool("check", "rules", "--lint-fatal", ROOT / "deploy" / "alerts.yaml")
    promtool("test", "rules", ROOT / "tests" / "interop" / "alert_cases.yaml")


def test_the_queries_of_the_grafana_dashboard_are_valid(tmp_path):
    panels = json.loads((ROOT / "deploy" / "grafana.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    rules = [
        {"record": f"query{n}", "expr": query.replace("$__rate_interval", "1m")}
        for n, query in enumerate(queries)
    ]
    (tmp_path / "rules").write_text(json.dumps({"groups": [{"name": "grafana", "rules": rules}]}))
    assert f"SUCCESS: {len(rules)} rules" in promtool("check", "rules", tmp_path / "rules")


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
