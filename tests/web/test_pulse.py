from pipeline.web.pulse import Pulse


def quiet_seconds(arrivals, end):
    """The seconds at which the feed counts as quiet, with a snapshot in each."""
    pulse, quiet = Pulse(), []
    for now in range(1, end):
        heard = [ts for ts in arrivals if ts <= now]
        counts = {"samples": len(heard), "lost": 0, "last_seen": max(heard, default=None)}
        pulse.note(counts | {"ts": now, "alerts": []})
        if pulse.quiet_since is not None:
            assert pulse.quiet_since == heard[-1]
            quiet.append(now)
    return quiet


def test_a_feed_is_quiet_ten_seconds_after_it_stops_even_after_an_outage():
    arrivals = [*range(1, 30), *range(200, 205)]
    assert quiet_seconds(arrivals, 230) == [*range(40, 200), *range(215, 230)]


def test_a_slow_feed_is_given_three_of_its_gaps_once_they_are_known():
    quiet = quiet_seconds(range(60, 601, 60), 800)
    assert [now for now in quiet if now >= 180] == list(range(781, 800))
