"""`make faults`: kill, pause and restart every part, and check that nothing is lost or doubled."""

import logging
import random
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pipeline.cli.flag_types import duration, whole
from tools.broker import Cluster, missing_tool
from tools.faults.deployment import Deployment
from tools.faults.faults import LONGEST_STALL_SECONDS, hang, strike_at_random
from tools.faults.parts import Receiver, receiving
from tools.faults.services import OnKafka, Served
from tools.faults.verdict import finish
from tools.workspace import workspace

log = logging.getLogger("tools.faults")


def on_kafka(receiver: Receiver, folder: Path, arguments: Namespace) -> list[str]:
    """Returns the failures."""
    cluster, failures = Cluster(folder), []
    try:
        cluster.start()
        service = OnKafka(cluster, receiver.url, folder)
        deployment = Deployment(service, receiver, folder)
        with deployment.running():
            for broker in cluster.brokers * arguments.hangs:
                stall = hang(deployment, service.topics, broker)
                log.info("broker-%d hung: snapshots went on after %.1f s", broker.node, stall)
                if stall > LONGEST_STALL_SECONDS:
                    failures.append(f"a hung broker stopped snapshots for {stall:.0f} s")
            return failures + strike(deployment, arguments, has_every_snapshot=True)
    finally:
        cluster.stop()


def on_serve(receiver: Receiver, folder: Path, arguments: Namespace) -> list[str]:
    deployment = Deployment(Served(receiver.url, folder), receiver, folder)
    with deployment.running():
        return strike(deployment, arguments, has_every_snapshot=False)


def strike(deployment: Deployment, arguments: Namespace, has_every_snapshot: bool) -> list[str]:
    struck = strike_at_random(deployment, arguments.moments, arguments.outage, arguments.seed)
    outcome = finish(deployment, has_every_snapshot)
    print("\nFaults:", ", ".join(f"{name} {count}" for name, count in sorted(struck.items())))
    print(
        f"{sum(map(len, outcome.delays.values())):,} rows written, "
        f"{outcome.snapshots[-1]['samples']:,} applied; {deployment.rotations} rotations; "
        f"{len(outcome.snapshots):,} snapshots; {len(outcome.alerts)} alerts, "
        f"{len(outcome.posted)} posts"
    )
    return outcome.failures()


RUNS = {"kafka": on_kafka, "serve": on_serve}


def parse() -> Namespace:
    parser = ArgumentParser(prog="python -m tools.faults", description=__doc__)
    add = parser.add_argument
    add("--only", choices=RUNS, help="try just this service (default: both)")
    add("--hangs", type=whole(0), default=1, help="of each broker, first (default: %(default)s)")
    add("--moments", type=whole(0), default=200, help="random faults (default: %(default)s)")
    add("--outage", type=duration, default="2m", help="of the service (default: %(default)s)")
    add("--seed", type=whole(0), default=random.randrange(10**6), help="(default: a new one)")
    add("--keep", type=Path, metavar="FOLDER", help="save the logs and data in a new folder")
    arguments = parser.parse_args()
    if arguments.only != "serve" and (reason := missing_tool()):
        parser.exit(2, f"The fault run cannot start: {reason}.\n")
    return arguments


def main() -> None:
    arguments = parse()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%X", stream=sys.stdout)
    log.setLevel(logging.INFO)
    failures = []
    with workspace(arguments.keep) as folder:
        try:
            for name in [arguments.only] if arguments.only else RUNS:
                log.info("starting the run on %s, with seed %d", name, arguments.seed)
                (folder / name).mkdir()
                with receiving() as receiver:
                    failures += RUNS[name](receiver, folder / name, arguments)
        except KeyboardInterrupt:
            sys.exit("\nStopped, and cleaned up.")
        except (RuntimeError, TimeoutError) as error:
            sys.exit(f"\nThe run broke down: {error}")
    if failures:
        sys.exit("\n".join(["\nFailed:", *failures]))
    print("\nEvery row was applied once, and every alert was posted.")


if __name__ == "__main__":
    main()
