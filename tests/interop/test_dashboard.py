"""The dashboard in Chromium."""

import functools
import http.server
import re
import resource
import shutil
import socket
import threading

import pytest
from playwright.sync_api import expect, sync_playwright

from harness import PATIENCE_S, SHUNTD, wait_until
from test_failover import Member
from test_frameworks import App
from test_monitoring import ODD_KEYS, fetch

ODD_KEYS_AS_SHOWN = [ODD_KEYS[0], r'a"} 1\x0ab\x5c', ODD_KEYS[2], r"\xff\x00"]
ACTIONS = ("--http-actions", "yes")
PHONE = {"width": 390, "height": 844}

expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture(scope="module")
def browser():
    """Its only names are two for this machine."""
    rules = "MAP other.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    flags = ["--no-proxy-server", f"--host-resolver-rules={rules}"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(), []
    page.set_default_timeout(PATIENCE_S * 1000)
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert errors == []


@pytest.fixture
def start_site(start_server, free_port):
    """`start_site(*args)` gives a server that also has an `http_port` and a `site`."""

    def start(*args):
        port = free_port()
        server = start_server("--http-port", port, *args)
        server.http_port, server.site = port, f"http://127.0.0.1:{port}/"
        return server

    return start


def names(page):
    return page.locator("#queues th a")


def row(page, name):
    return page.locator("#queues tr").filter(has=page.get_by_role("link", name=name, exact=True))


def expect_jobs(page, name, counts):
    """The counts are of the jobs that are ready, in progress, delayed and dead."""
    cells = row(page, name).locator("td:nth-of-type(n+2):nth-of-type(-n+5)")
    expect(cells).to_have_text([str(count).replace("-", "\N{EN DASH}") for count in counts])


def act(page, title, answer=None):
    page.locator("#actions").get_by_role("button", name=title).click()
    page.get_by_role("dialog").get_by_role("button", name=answer or title).click()


def is_within_screen(page):
    boxes = "[document.documentElement, ...document.querySelectorAll('.card')]"
    return page.evaluate(f"() => {boxes}.every((it) => it.scrollWidth <= it.clientWidth)")


def test_queues_show_as_text_behind_the_password_and_can_be_sorted_and_filtered(start_site, page):
    server = start_site("--requirepass", "sesame", "--http-max-queues", 4)
    for depth, key in enumerate(["shallow", *ODD_KEYS], start=1):
        server.client.rpush(key, *range(depth))
    page.goto(server.site.replace("//", "//me:sesame@"))
    expect(page.locator("#notes")).to_contain_text("1 less busy queue is left out")
    expect(page.locator("#shards h2")).to_have_text("Shards, 4 of 4 in use")
    page.get_by_role("button", name="Ready").click()
    assert names(page).all_text_contents() == ODD_KEYS_AS_SHOWN[::-1]
    page.get_by_role("button", name="Ready").click()
    assert names(page).all_text_contents() == ODD_KEYS_AS_SHOWN
    assert page.locator("img").count() == 0

    page.get_by_label("Filter").fill("SHALL")
    expect(names(page)).to_have_text(["shallow"])
    expect(row(page, "shallow").locator("td").first).to_have_text(re.compile(r"^\d+\ss$"))
    names(page).click()
    expect(page.locator("#actions")).to_contain_text("--http-actions yes")


def test_a_queue_can_be_read_paused_redriven_and_purged_on_a_phone(start_site, page):
    server, name = start_site(*ACTIONS), "billing:invoices:europe:retry"
    run = server.client.execute_command
    run("QUEUE.SET", name, "LEASE", 600_000, "MAXDELIVERIES", 1, "DEADLETTER", "failed")
    run("LPUSH", name, ODD_KEYS[0], b"\xff" + b"x" * 300, *range(60))
    for _ in range(2):
        server.client.execute_command("RPOPLPUSH", name, "worker", NEVER_DECODE=True)
    run("QUEUE.NACK", "worker", ODD_KEYS[0])
    page.set_viewport_size(PHONE)
    page.goto(server.site)
    expect_jobs(page, name, [60, 1, 0, 1])
    expect(row(page, name)).to_contain_text("lease 10 min · dead after 1 delivery")
    page.get_by_role("button", name="2 lists").click()
    expect(page.locator(".part th")).to_have_text(["worker", "failed"])
    assert len(names(page).evaluate("(link) => [...link.getClientRects()]")) == 1
    assert is_within_screen(page)

    names(page).click()
    jobs = page.locator("#jobs .key")
    expect(jobs).to_have_text([str(n) for n in range(50)])
    page.get_by_role("button", name="Next page").click()
    expect(jobs).to_have_text([str(n) for n in range(50, 60)])
    page.get_by_role("button", name="Leased").click()
    expect(jobs).to_have_text([r"\xff" + "x" * 300])
    expect(page.locator("#jobs")).to_contain_text("min left · in worker")
    assert is_within_screen(page)
    page.get_by_role("button", name="Dead").click()
    expect(jobs).to_have_text([ODD_KEYS[0]])
    assert page.locator("img").count() == 0

    act(page, "Purge", "Cancel")
    act(page, "Redrive")
    expect(page.locator("#outcome")).to_have_text("1 job returned to the queue.")
    expect_jobs(page, name, [61, 1, 0, 0])
    act(page, "Pause")
    expect(row(page, name)).to_contain_text("paused")
    assert run("RPOP", name) is None
    act(page, "Resume")
    expect(page.locator("#outcome")).to_have_text("Resumed.")
    assert run("RPOP", name) is not None
    act(page, "Purge")
    expect(page.locator("#outcome")).to_have_text("60 jobs deleted.")

    # With no job ready, the page opens on the first state that has one.
    expect_jobs(page, name, [0, 1, 0, 0])
    page.reload()
    expect(jobs).to_have_text([r"\xff" + "x" * 300])


def test_the_frameworks_jobs_are_all_counted(start_site, page, spawn, tmp_path):
    server, producers = start_site(*ACTIONS), []
    for framework in ["bullmq", "sidekiq", "celery"]:
        (tmp_path / framework).mkdir()
        producers.append(App(framework, server, spawn, tmp_path / framework).start("backlog"))
    assert [it.popen.wait(PATIENCE_S) for it in producers] == [0, 0, 0]
    page.goto(server.site)
    rows = {
        "bull:jobs": [505, 2, 20, 30],
        "celery": [4, "-", "-", "-"],
        "queue:default": [3, "-", "-", "-"],
        "Sidekiq (all queues)": ["-", "-", 25, 12],
    }
    expect(names(page)).to_have_text(list(rows))
    for name, counts in rows.items():
        expect_jobs(page, name, counts)
    expect(row(page, "bull:jobs").locator(".tag")).to_have_text(["BullMQ", "paused"])

    page.get_by_role("link", name="Sidekiq").click()
    page.get_by_role("button", name="dead", exact=True).click()
    expect(page.locator("#jobs .key")).to_have_count(12)
    expect(page.locator("#actions")).to_have_text("To change these jobs, use Sidekiq's own tools.")
    page.go_back()
    page.get_by_role("link", name="celery").click()
    act(page, "Purge")
    expect(page.locator("#outcome")).to_have_text("4 jobs deleted.")


def test_a_banner_says_why_commands_are_refused(start_site, page):
    server = start_site("--busy-reply-threshold", 10)
    client, pid = server.client, server.process.popen.pid
    banners, status = page.locator("#banners strong"), page.locator("#status")
    page.goto(server.site)
    expect(status).to_have_text("live")

    client.config_set("maxmemory", 1)
    expect(banners).to_have_text(["Out of memory."])
    expect(status).to_have_text("out of memory")
    client.config_set("maxmemory", 0)

    with socket.create_connection(("127.0.0.1", server.port)) as other:
        other.sendall(b'EVAL "while true do end" 0\r\n')
        expect(banners).to_have_text(["Busy with a script."])
        client.script_kill()
        expect(status).to_have_text("live")

        resource.prlimit(pid, resource.RLIMIT_FSIZE, (10_000, resource.RLIM_INFINITY))
        other.sendall(b"RPUSH jobs job\r\n")
        expect(banners).to_have_text(["Disk full or failing."])

    server.process.kill()
    expect(banners).to_have_text(["No connection."])


def test_a_member_shows_its_group_and_that_it_has_no_majority(page, spawn, free_port, tmp_path):
    members, port = [Member() for _ in range(3)], free_port()
    addresses = [member.address for member in members]
    flags = ("--members", ",".join(addresses), "--announce", addresses[0], "--bind", "127.0.0.1")
    spawn(SHUNTD, *flags, "--port", members[0].port, "--http-port", port, "--dir", tmp_path / "own")
    wait_until("it answers", lambda: fetch(port, "/"))
    page.set_viewport_size(PHONE)
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator("#banners")).to_contain_text("Loading.")
    expect(page.locator("#group td:last-child", has_text="\N{EN DASH}")).to_have_count(2)

    for member in members[1:]:
        member.start(spawn, members, tmp_path)
    expect(page.locator("#group td:first-of-type", has_text="leader")).to_have_count(1)
    expect(page.locator("#group h2")).to_have_text(re.compile(r"Group, term [1-9]"))
    expect(page.locator("#status")).to_have_text("live")
    assert is_within_screen(page)
    for member in members[1:]:
        member.process.kill()
    expect(page.locator("#banners")).to_contain_text("No majority. Every command is refused")


def test_another_sites_page_can_neither_act_nor_read_jobs(start_site, page, tmp_path):
    server = start_site(*ACTIONS, "--protected-mode", "no")
    server.client.rpush("jobs", "secret")
    purge = "actions/purge?queue=jobs"
    (tmp_path / "index.html").write_text(
        f'<form method="post" action="{server.site}{purge}"><button>Go</button></form>'
    )
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    send = """([url, options]) => fetch(url, { method: "POST", ...options })
        .then((response) => response.status, () => "blocked")"""
    with_header = {"headers": {"X-Shuntd": "1"}}
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as other:
        threading.Thread(target=other.serve_forever, args=[0.05], daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        assert page.evaluate(send, [server.site + purge, with_header]) == "blocked"
        assert page.evaluate(send, [server.site + purge, with_header | {"mode": "no-cors"}]) == 0
        page.get_by_role("button").click()
        expect(page.locator("body")).to_contain_text("only the dashboard may ask this")
        other.shutdown()

    # To the browser, a site that has pointed its name at the server is the dashboard's own.
    page.goto(f"http://other.test:{server.http_port}/#db=0&queue=jobs")
    expect(page.locator("#jobs")).to_contain_text("need localhost or an IP address")
    assert page.evaluate(send, [purge, with_header]) == 403
    assert server.client.llen("jobs") == 1
