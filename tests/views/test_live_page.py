"""An open page through refreshes, a quiet feed, a hung service and a restart."""

import re
import signal
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.browser import charted, opened
from tests.support import json_lines
from tests.web.support import Server, serve
from tools.broker import free_port
from tools.harness import Process

PATIENCE = {"timeout": 60_000}
CALM = {"a": 5.0, "b": 20.0}


def round_of(ts, delays):
    return [{"ts": ts, "links": [link], "delay_ms": delay} for link, delay in delays.items()]


def until_now():
    """Link a has been 40 ms slow for the last half of two minutes."""
    now = time.time()
    rounds = (round_of(now - ago, CALM | {"a": 5 + 40 * (ago < 60)}) for ago in range(120, 0, -1))
    return [record for each in rounds for record in each]


@contextmanager
def feeding(send, first=()):
    stop = threading.Event()

    def feed():
        if first:
            send(first)
        while not stop.wait(0.5):
            with suppress(OSError):  # the service is away
                send(round_of(time.time(), CALM | {"a": 45.0}))

    thread = threading.Thread(target=feed)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def both_widths(browser, address):
    with ExitStack() as stack:
        url = f"http://{address}/#link=a"
        pages = [stack.enter_context(opened(url, browser, width)) for width in (1280, 375)]
        expect_live(pages)
        yield pages


def expect_live(pages):
    for page in pages:
        expect(page).to_have_title(re.compile(r"^\(1 open\) sak"), **PATIENCE)
        expect(page.locator("#trouble")).to_be_hidden()
        expect(page.locator("main")).to_have_css("filter", "none")
        expect(page.locator("#incident h2")).to_contain_text("ms on a")


def expect_warning(pages, words):
    for page in pages:
        expect(page.locator("#trouble")).to_contain_text(words, **PATIENCE)
        page.locator("#shown").scroll_into_view_if_needed()
        expect(page.locator("#trouble")).to_be_in_viewport(ratio=1)
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
        assert "not live" in page.title()


def choose_b_while_the_service_is_away(pages):
    expect_warning(pages, "has not answered since")
    for page in pages:
        page.locator("#rows").get_by_role("link", name="b").click()
        expect(page.locator("#selected bdi")).to_have_text("b")
        expect(page.locator("#history")).to_contain_text("could not be fetched")
        expect(page.locator("#history .median")).to_have_count(0)


def expect_b_and_the_past_back(pages):
    expect_live(pages)
    for page in pages:
        medians = charted(page, "median")
        assert len(medians) > 1 and medians == pytest.approx([CALM["b"]] * len(medians), abs=0.2)


def wait_for_a_refresh(page):
    expect(page.locator("#tiles")).not_to_have_text(page.locator("#tiles").text_content())


def expect_refreshes_to_disturb_nothing(page):
    page.locator("#rows a").first.focus()
    page.locator("#incident h2 bdi").select_text()
    focused = page.evaluate_handle("document.activeElement")
    wait_for_a_refresh(page)
    assert page.evaluate("getSelection().toString()") == "a"
    assert focused.evaluate("node => node.matches('#rows a:focus')")


def expect_a_slow_click_to_count(page):
    page.get_by_role("button", name="Mean").hover()
    page.mouse.down()
    with page.expect_response("**/view?*"):
        pass
    page.mouse.up()
    expect(page.locator("[aria-sort=descending]")).to_have_text("Mean")


def test_a_page_of_serve(browser, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    command = "serve", "--data", tmp_path, "--http", address, "--every", "200ms"
    with Process(*command) as first:
        server = Server(first)

        def send(records):
            server.post(json_lines(records).encode())

        send(until_now())
        with both_widths(browser, address) as pages:
            with feeding(send):
                for page in pages:
                    expect_refreshes_to_disturb_nothing(page)
                expect_a_slow_click_to_count(pages[0])
                first.process.send_signal(signal.SIGSTOP)
                expect_warning(pages, "has not answered since")
                first.process.send_signal(signal.SIGCONT)
                expect_live(pages)
                assert first.stop() == 0
            choose_b_while_the_service_is_away(pages)
            with Process(*command):
                expect_warning(pages, "No measurement has arrived since")
                with feeding(send):
                    expect_b_and_the_past_back(pages)


def test_a_page_of_run(browser, topics, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    flags = "--http", address, "--data", tmp_path
    with topics.service(*flags) as first:
        first.wait_for_log("the page is at")
        with feeding(topics.produce, until_now()), both_widths(browser, address) as pages:
            assert first.stop() == 0
            choose_b_while_the_service_is_away(pages)
            with topics.service(*flags):
                expect_b_and_the_past_back(pages)


def test_a_page_behind_a_prefix_and_a_password(browser, tmp_path):
    with serve(tmp_path, env={"SAK_HTTP_PASSWORD": "letmein"}) as server:
        server.post(json_lines(until_now()).encode())

        class Proxy(BaseHTTPRequestHandler):
            def do_GET(self):
                answer = server.ask(self.path.removeprefix("/net/sak"), dict(self.headers))
                self.send_response(answer.status if self.path.startswith("/net/sak/") else 404)
                for header in answer.headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(answer.body)

        with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy, browser.new_page() as page:
            threading.Thread(target=proxy.serve_forever, daemon=True).start()
            page.goto(f"http://me:letmein@127.0.0.1:{proxy.server_port}/net/sak/#link=b")
            assert charted(page, "median")[0] == pytest.approx(CALM["b"], abs=0.2)
            proxy.shutdown()
