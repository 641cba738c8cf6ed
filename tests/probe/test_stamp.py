"""The packets, against scapy's STAMP layers and arbitrary bytes."""

from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as ScapyReply
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as ScapyRequest

from producers.probe.packets import stamp

seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)
SECOND = 10**9
NTP_WRAPS = (2**32 - 2_208_988_800) * SECOND
times = st.integers(0, 2 * NTP_WRAPS) | st.integers(NTP_WRAPS - SECOND, NTP_WRAPS)
request_like = st.builds(
    lambda head, tail: head + bytes(28) + tail, st.binary(min_size=16, max_size=16), st.binary()
)


@seeded
@given(st.binary(max_size=50) | st.binary(min_size=41) | request_like, times)
def test_any_bytes_get_at_most_a_reply_that_is_as_long_and_is_not_answered(packet, now):
    parsed = stamp.parse(packet)
    assert (parsed is None) == (len(packet) < 41)
    if isinstance(parsed, stamp.Request):
        reply = stamp.reply(parsed, 0, 0, now, now)
        assert len(reply) == len(packet)
        assert reply[24:38] == packet[:14]
        assert isinstance(stamp.parse(reply), stamp.Reply)


@seeded
@given(st.integers(0, 2**32 - 1), times, st.integers(0, 10 * SECOND))
def test_a_reply_gives_the_time_it_was_held_in_any_year(sequence, received, held):
    request = stamp.parse(stamp.request(sequence, received))
    reply = stamp.parse(stamp.reply(request, 0, 64, received, received + held))
    assert reply.sequence == sequence
    assert abs(reply.held_ns - held) <= 1


def test_scapy_reads_a_request():
    read = ScapyRequest(stamp.request(7, 1_700_000_000 * SECOND + SECOND // 4))
    assert (read.seq, read.ts, read.ssid, read.mbz) == (7, 3_908_988_800.25, 1, 0)
    assert (read.err_estimate.Z, read.err_estimate.multiplier, read.tlv_objects) == (0, 1, [])


def test_scapys_reply_is_read():
    reply = ScapyReply(seq=1, seq_sender=7, ts_rx=3_908_988_800.25, ts=3_908_988_800.75)
    assert stamp.parse(bytes(reply))[:3] == (7, SECOND // 2, 1)


def test_a_reply_in_ptp_format_is_read():
    reply = bytearray(bytes(ScapyReply(seq_sender=7)))
    reply[4:14] = (101).to_bytes(4) + (5).to_bytes(4) + b"\x40\x01"
    reply[16:24] = (100).to_bytes(4) + (SECOND - 5).to_bytes(4)
    assert stamp.parse(bytes(reply))[:2] == (7, 10)
