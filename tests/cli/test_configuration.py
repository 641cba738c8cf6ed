"""Flags from the command line, the environment and a file."""

import pytest

import pipeline
from pipeline.cli.parser import parse
from tests.support import sak

FILE = """
bootstrap = "shared:9092"
tls = true

[run]
topic = ["east", "west"]
max_series = 7
every = "1m"

[watch]
bootstrap = "own:9092"
json = true
"""


@pytest.fixture
def config(write):
    return str(write(FILE, "sak.toml"))


def test_a_file_gives_what_the_flags_would(config):
    flags = "--bootstrap shared:9092 --tls --topic east --topic west --max-series 7 --every 1m"
    expected = vars(parse(["run", *flags.split()])) | {"config": config}
    assert vars(parse(["run", "--config", config])) == expected


def test_a_commands_table_beats_the_top_of_the_file(config, monkeypatch):
    monkeypatch.setenv("SAK_CONFIG", config)
    assert parse(["watch"]).bootstrap == "own:9092"
    assert parse(["send"]).bootstrap == "shared:9092"


def test_flags_beat_the_environment_which_beats_the_file(config, monkeypatch):
    monkeypatch.setenv("SAK_TOPIC", "north")
    monkeypatch.setenv("SAK_TLS", "No")
    monkeypatch.setenv("SAK_BOOTSTRAP", "")
    given = parse(["run", "--config", config])
    assert (given.topic, given.tls, given.bootstrap) == (["north"], False, "shared:9092")
    given = parse(["run", "--config", config, "--topic=south", "--tls"])
    assert (given.topic, given.tls) == (["south"], True)


def test_a_flag_beats_its_rival_from_elsewhere(config, monkeypatch):
    assert not parse(["watch", "--config", config, "--csv"]).json
    monkeypatch.setenv("SAK_CSV", "1")
    assert not parse(["watch", "--config", config]).json
    assert not parse(["watch", "--json"]).csv


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(write, encoding):
    file = write('group = "zürich"\r\n'.encode(encoding))
    assert parse(["run", "--config", str(file)]).group == "zürich"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('webhok = "https://example.org/secret"', "webhok: no command has such a flag; did you"),
        ("min-chnage = 10", "did you mean 'min-change'?"),
        ("[watch]\nmin-change = 10", "sak.toml: min-change: `sak watch` has no such flag"),
        ('webhook = "secret"', "sak.toml: webhook: must be an http"),
        ("top = 0", "sak.toml: top: must be a whole number"),
        ("[wach]", "names no command; did you mean 'watch'?"),
        ("[watch.tls]", "sak.toml: tls: must be text"),
        ("top = ", "sak.toml is not valid TOML"),
        ("top = [1, 2]", "sak.toml: top: takes one value"),
        ('json = "yes please"', "sak.toml: json: must be true or false"),
        ("tls = [true]", "sak.toml: tls: must be true or false"),
    ],
)
def test_a_mistake_in_the_file_is_named(write, text, complaint):
    ran = sak("watch", "--config", write(text, "sak.toml"))
    assert ran.code == 2
    assert complaint in ran.err.splitlines()[-1]
    assert "secret" not in ran.err and "usage" not in ran.err


def test_a_shared_key_of_another_command_is_passed_over(config):
    assert vars(parse(["replay", "--config", config])) == vars(parse(["replay"])) | {
        "config": config
    }


def test_a_missing_file_is_named(tmp_path):
    ran = sak("replay", "--config", tmp_path / "absent.toml")
    assert ran.code == 2
    assert "absent.toml" in ran.err


@pytest.mark.parametrize("variable", ["SAK_METHOD", "SAK_TOP", "SAK_NONNEGATIVE"])
def test_a_mistake_in_the_environment_is_named(variable, monkeypatch):
    monkeypatch.setenv(variable, "wrong")
    ran = sak("replay")
    assert ran.code == 2
    assert ran.err.startswith(f"sak: error: {variable}: ")


def test_version():
    assert sak("--version").out == f"sak {pipeline.__version__}\n"


def test_the_service_s_variables_do_not_make_a_replay_live(monkeypatch):
    monkeypatch.setenv("SAK_HTTP", "127.0.0.1:8080")
    monkeypatch.setenv("SAK_FOLLOW", "true")
    replay = parse(["replay", "log"])
    assert (replay.http, replay.follow) == (None, False)
    assert parse(["run"]).http == ("127.0.0.1", 8080)


def test_json_wins_over_csv_in_the_environment(monkeypatch):
    monkeypatch.setenv("SAK_JSON", "true")
    monkeypatch.setenv("SAK_CSV", "true")
    assert parse(["replay", "log"]).json


def test_a_repeated_flag_is_not_dropped_in_silence(write):
    log = write('{"links": ["a"], "value": 1}\n')
    ran = sak("replay", log, "--unit", "s", "--unit=ms")
    assert ran.code == 0 and "--unit is given 2 times" in ran.err
