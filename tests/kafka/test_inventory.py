"""`sak run --inventory`, on a real broker."""

from tests.cli.inventories import (
    PARTIAL,
    RECORDS,
    SAMPLES,
    assert_no_figure_is_lost,
    edit_during_the_incident,
)


def test_the_service_takes_up_an_edit(topics, write):
    own, others = write(PARTIAL, "own.csv"), write("address,device\n10.88.5.1,x\n", "others.csv")
    with topics.service("--inventory", others, "--inventory", f"{topics.input}={own}") as service:
        service.wait_for_log("starting afresh")
        topics.produce(RECORDS)
        topics.snapshot_with(samples=SAMPLES)
        edit_during_the_incident(service, own, lambda: topics.read(topics.alerts))
    assert_no_figure_is_lost(topics.read(topics.snapshots)[-1], write)
