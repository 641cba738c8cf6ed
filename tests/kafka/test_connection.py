"""Logging in, and brokers that are not there."""

import json
import socket
import time

import pytest

from tests.kafka.conftest import PASSWORD
from tests.support import TRIANGLE, json_lines, sak_process
from tools.broker import free_port
from tools.harness import Process, Topics, wait_for


def login(own, mechanism):
    flags = ["--bootstrap", own.sasl_address, "--tls-ca", own.certificate]
    return [*flags, "--sasl-mechanism", mechanism, "--sasl-username", "sak"]


def test_every_command_works_over_sasl_ssl_or_mutual_tls(own, write, monkeypatch):
    topics = Topics(own.broker.address)
    mutual = ["--bootstrap", own.tls_address, "--tls-ca", own.certificate]
    mutual += ["--tls-cert", own.certificate, "--tls-key", own.key]
    assert sak_process("simulate", *topics.flags, *mutual, "--count", 7, "--routes").code == 0
    password = ["--sasl-password-file", write(PASSWORD + "\r\n", "password")]
    log = write(json_lines(TRIANGLE))
    assert sak_process("send", log, *topics.flags, *login(own, "PLAIN"), *password).code == 0
    monkeypatch.setenv("SAK_SASL_PASSWORD", PASSWORD)
    with topics.service(*login(own, "SCRAM-SHA-512")) as service:
        topics.snapshot_with(samples=10)
        watch = ["watch", *topics.flags, *login(own, "SCRAM-SHA-256"), "--json", "--count", 1]
        assert json.loads(sak_process(*watch).out)["samples"] == 10
        assert service.stop() == 0
        assert PASSWORD not in service.log


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_a_wrong_password_is_one_line(own, monkeypatch, mechanism):
    monkeypatch.setenv("SAK_SASL_PASSWORD", "wrong-secret")
    ran = sak_process("run", *login(own, mechanism))
    (line,) = ran.err.splitlines()
    assert ran.code == 1 and "Authentication failed" in line and "wrong-secret" not in line


def test_an_untrusted_certificate_is_named(own):
    ran = sak_process("watch", "--bootstrap", own.tls_address, "--tls")
    assert ran.code == 1 and "certificate verify failed" in ran.err


@pytest.mark.parametrize("command", [["run"], ["watch"], ["simulate", "--count", "1"]])
def test_no_broker_is_one_line(command):
    ran = sak_process(*command, "--bootstrap", f"127.0.0.1:{free_port()}")
    (line,) = ran.err.splitlines()
    assert ran.code == 1 and "connection refused" in line


def test_a_broker_that_never_answers_is_given_up_on():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        ran = sak_process("run", "--bootstrap", f"127.0.0.1:{mute.getsockname()[1]}")
    assert ran.code == 1 and "no answer in 10 s" in ran.err


def test_without_its_broker_the_sender_reports_and_the_service_still_stops(own):
    topics = Topics(own.broker.address, 1)
    with (
        topics.service() as service,
        Process("send", "-", *topics.flags, "--timeout", "2s") as sender,
        Process("watch", *topics.flags, "--json") as watcher,
    ):
        sender.type(json_lines(TRIANGLE))
        topics.snapshot_with(samples=3)
        wait_for(lambda: watcher.output, "the watcher")
        own.broker.stop()
        try:
            sender.type(json_lines(TRIANGLE[:2]))
            time.sleep(1)
            assert (service.stop(), watcher.stop()) == (1, 0)
            assert "without a last snapshot" in service.log or "Kafka" in service.log
            assert sender.wait() == 1  # though its input is still open
            assert "2 measurements were not acknowledged (3 were)" in sender.log
            assert "Traceback" not in service.log + sender.log + watcher.log
        finally:
            own.broker.start()
