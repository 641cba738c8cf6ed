import pytest

from pipeline.errors import InputError
from producers.probe.listing.peers import Peer, parse_peer
from producers.probe.listing.peers_file import PeersFile
from producers.probe.listing.roster import Roster
from producers.probe.output.reporter import LinkNames
from producers.probe.tracing.trace import Route
from tests.support import sak


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_peers(write, encoding):
    text = "# all\r\nZürich = 127.0.0.2  # rack 4\r\n\r\n[0::1]\r\nlocalhost"
    assert PeersFile(write(text.encode(encoding)), None).read() == [
        Peer("Zürich", "127.0.0.2", "127.0.0.2"),
        Peer("[0::1]", "[0::1]", "::1"),
        Peer("localhost", "localhost", None),
    ]


@pytest.mark.parametrize(
    ("text", "name", "address", "port"),
    [
        ("r=192.0.2.1:862", "r", "192.0.2.1", 862),
        ("192.0.2.1:862", "192.0.2.1", "192.0.2.1", 862),
        ("[2001:DB8::1]:862", "2001:DB8::1", "2001:db8::1", 862),
        ("2001:db8::1:862", "2001:db8::1:862", "2001:db8::1:862", None),
        ("r.example:862", "r.example", None, 862),
        ("r=[fe80::1%eth7]:862", "r", "fe80::1%eth7", 862),
        ("r=fe80::1%1", "r", "fe80::1%lo", None),
        ("r=fe80::1", "r", "fe80::1%given", None),
    ],
)
def test_ports_and_zones(text, name, address, port):
    peer = parse_peer(text, "given")
    assert (peer.name, peer.address, peer.port) == (name, address, port)


def test_this_host_and_repeats_are_left_out():
    a, b = parse_peer("a=127.0.0.2"), parse_peer("b=127.0.0.3")
    roster = Roster.first([a, b, b, a], "a")
    assert (roster.own_address, roster.probed) == ("127.0.0.2", (b,))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "no peers"),
        ("a=127.0.0.2 --name a", "no peers but this host"),
        ("127.0.0.2:0", "not from 1 to 65535"),
        ("[::1]:65536", "not from 1 to 65535"),
        ("127.0.0.2:", "is not [NAME=]ADDRESS[:PORT]"),
        ("127.0.0.2:862 127.0.0.2:863", "with different ports"),
        ("a=127.0.0.2,b=127.0.0.3", "several peers"),
        ("fe80::1", "give --interface"),
        ("127.0.0.2 127.0.0.3 --fanout 1", "needs this host in the list"),
        ("127.0.0.256", "is not [NAME=]ADDRESS"),
        ("=127.0.0.2", "name is empty"),
        ("a=127.0.0.2 a=127.0.0.3", "two peers are named 'a'"),
        ("a=127.0.0.2 b=127.0.0.2", "listed twice"),
        ("127.0.0.2 --interval 1ms", "at least 10ms"),
        ("127.0.0.2 --port 65535 --flows 2", "too high"),
        ("127.0.0.2 --peers absent.txt", "cannot read"),
        ("127.0.0.2 --topic t", "needs --bootstrap"),
    ],
)
def test_mistakes_are_named(arguments, message):
    ran = sak("probe", *arguments.split())
    assert ran.code == 2
    assert message in ran.err


@pytest.mark.parametrize("name", ["a", "b", "unlisted"])
def test_loopback_and_other_addresses_do_not_mix(name, monkeypatch):
    monkeypatch.setattr("producers.probe.listing.roster.is_local", lambda _: False)
    with pytest.raises(InputError, match=r"127\.0\.0\.2 is a loopback address and 192\.0\.2\.1"):
        Roster.first([parse_peer("a=127.0.0.2"), parse_peer("b=192.0.2.1")], name)


def test_another_system_is_told_what_is_missing(monkeypatch):
    monkeypatch.setattr("sys.platform", "darwin")
    ran = sak("probe", "127.0.0.2")
    assert ran.code == 1
    assert "needs Linux" in ran.err


def test_a_private_hop_is_this_hosts_own_unless_a_private_peer_lies_beyond_it():
    names, outward = LinkNames("lon"), Route(("10.0.0.1", None, "192.168.1.1"), True)
    assert names.by_ttl(outward, "192.0.2.9") == [
        "10.0.0.1@lon",
        None,
        "192.168.1.1@lon",
        "192.0.2.9",
    ]
    assert names.by_ttl(Route(("10.0.0.1",), True), "10.0.1.2") == ["10.0.0.1", "10.0.1.2"]
    assert names.by_ttl(outward, "192.0.2.9") == ["10.0.0.1", None, "192.168.1.1@lon", "192.0.2.9"]
