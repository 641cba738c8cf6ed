"""A report gives the page what the server would."""

import numpy as np

from pipeline.history.intervals import FIGURES
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.views.board import Board
from pipeline.views.html import report
from tests.browser import chromium
from tests.history.support import STAR, START, Kept, probes


def test_a_report_has_the_same_intervals(tmp_path):
    kept = Kept().add(probes(STAR, 0, 7230, slow=(1000, 1130), dead=(4000, 4240)))
    board = Board(kept.history)
    board.add(SnapshotBuilder("").snapshot(kept.engine.freeze(), 1))
    (tmp_path / "report.html").write_bytes(report(board, "star"))
    with chromium() as browser:
        page = browser.new_page()
        page.goto((tmp_path / "report.html").as_uri())
        for query in (
            {"link": "b"},
            {"link": "c", "points": 20},
            {"path": "b|c", "since": START + 3930, "until": START + 4400},
        ):
            found, expected = page.evaluate("fetchIntervals", query), kept(**query)
            assert [each["ts"] for each in found] == [each["ts"] for each in expected]
            for field in "seconds", *FIGURES:
                got, wanted = (np.array([i[field] for i in s], float) for s in (found, expected))
                np.testing.assert_allclose(got, wanted, rtol=1e-3)
        assert page.evaluate("fetchIntervals", {"link": "z"}) == []
