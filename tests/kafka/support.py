"""What several tests on a real broker do."""

from aiokafka.admin import NewTopic

from pipeline.backends.kafka import store
from tools.harness import Process, Topics, wait_for


def with_state_topic(bootstrap, **settings):
    topics = Topics(bootstrap, 1)
    create(topics, topics.state, store.CONFIG | settings)
    return topics


def create(topics, name, settings=None):
    def created():
        request = [NewTopic(name, 1, 1, topic_configs=settings)]
        return topics.admin(lambda admin: admin.create_topics(request)).topic_errors[0][1] == 0

    wait_for(created, f"{name} to be made")


def alert(topics, name, state):
    silence = {"schema": 1, "kind": "silence", "links": [], "ts": 1e9, "change": 60}
    return silence | {"network": topics.input, "id": name, "state": state}


def watcher(topics, receiver):
    webhook = ["--webhook", receiver.url, "--webhook-group", topics.alerts]
    return Process("watch", *topics.flags, *webhook)


def delays(topics):
    return [delay for record in topics.read(topics.input) for delay in record["delay_ms"]]


def arrives(topics, expected):
    wait_for(lambda: len(delays(topics)) >= len(expected), f"{len(expected)} rows", 30)
    assert delays(topics) == list(expected)


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def run_until(topics, *flags, **least):
    with topics.service(*flags) as service:
        service.wait_for_log(f"{topics.input}: ")
        topics.snapshot_with(**least)
        assert service.stop() == 0
        return topics.read(topics.snapshots)[-1], service.log


def refusal(topics, *flags):
    with topics.service(*flags) as service:
        return service.wait(), service.log.splitlines()[-1]
