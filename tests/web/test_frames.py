"""A dashboard of another site embeds the page, in a real browser."""

import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import expect, sync_playwright

from tests.support import require
from tests.web.support import RECORD, TRY, Server
from tools.harness import Process


def test_a_dashboard_shows_the_page_and_cannot_read_it(tmp_path):
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "Chromium is not installed")
    (tmp_path / "log.jsonl").write_bytes(RECORD)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with (
        Process("replay", tmp_path / "log.jsonl", "--http", "127.0.0.1:0") as replay,
        ThreadingHTTPServer(("127.0.0.1", 0), handler) as dashboard,
        sync_playwright() as playwright,
    ):
        threading.Thread(target=dashboard.serve_forever, daemon=True).start()
        site = f"http://127.0.0.1:{Server(replay).port}"
        (tmp_path / "index.html").write_text(f'<iframe src="{site}/" width=1200 height=900>')
        browser = playwright.chromium.launch(executable_path=path, args=["--no-proxy-server"])
        page = browser.new_page()
        page.goto(f"http://localhost:{dashboard.server_port}/")
        rows = page.frame_locator("iframe").locator("#rows td:first-child")
        expect(rows).to_have_text(["a"], timeout=30_000)
        assert page.evaluate("document.querySelector('iframe').contentDocument") is None
        assert page.evaluate(TRY, [f"{site}/api/snapshot", {}]) == "blocked"
        dashboard.shutdown()
