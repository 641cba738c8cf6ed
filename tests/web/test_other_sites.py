"""A page from another site, in a real browser, against a `sak serve` that has no token."""

import json
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import expect, sync_playwright

from tests.support import require
from tests.web.support import RECORD, TRY, serve
from tools.harness import wait_for

POST = {"method": "POST", "body": RECORD.decode().replace('"a"', '"forged"')}


def test_another_site_can_link_to_the_page_and_nothing_more(tmp_path):
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "Chromium is not installed")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with (
        serve(tmp_path) as server,
        ThreadingHTTPServer(("127.0.0.1", 0), handler) as other,
        sync_playwright() as playwright,
    ):
        threading.Thread(target=other.serve_forever, daemon=True).start()
        site = f"http://127.0.0.1:{server.port}"
        (tmp_path / "index.html").write_text(f'<a href="{site}/">go</a><iframe src="{site}/">')
        assert server.post(headers={}).status == 200
        rules = "--host-resolver-rules=MAP *.example 127.0.0.1"
        browser = playwright.chromium.launch(
            executable_path=path, args=[rules, "--no-proxy-server"]
        )
        page = browser.new_page()

        for origin in ("localhost", "127.0.0.1"):  # another site, and another port of this one
            page.goto(f"http://{origin}:{other.server_port}/")
            assert page.frames[1].locator("#rows").count() == 0
            # Browsers send no Sec-Fetch-Site to a plain name such as the second.
            for target in (site, f"http://sak.example:{server.port}"):
                for mode in ("cors", "no-cors"):
                    for route, options in (("snapshot", {}), ("records", POST)):
                        asked = [f"{target}/api/{route}", options | {"mode": mode}]
                        assert page.evaluate(TRY, asked) == "blocked"
        page.goto(f"http://localhost:{other.server_port}/")
        page.get_by_text("go").click()
        expect(page.locator("#rows td:first-child")).to_have_text(["a"])

        # After DNS rebinding, the other site's own name leads here.
        page.goto(f"http://rebound.example:{server.port}/healthz")
        assert page.evaluate(TRY, ["/api/snapshot", {}]) == 403
        assert page.evaluate(TRY, ["/api/records", POST]) == 403
        other.shutdown()

        assert server.post(RECORD.replace(b'"a"', b'"last"'), {}).status == 200
        wait_for(lambda: b'"last"' in server.ask("/api/snapshot").body, "the last record")
        assert json.loads(server.ask("/api/snapshot").body)["samples"] == 2
