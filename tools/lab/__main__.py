"""`make lab`: cause real faults in a routed network, and check that `sak` names them."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pipeline.cli.flag_types import duration, whole
from tools import broker
from tools.lab import namespace
from tools.lab.deployment import PICTURE, deployed
from tools.lab.network import Network
from tools.lab.trials import Trials
from tools.workspace import workspace


def run_trials(trials: Trials, network: Network, quiet: float, short: bool) -> None:
    direct = network.cable("r1", "r2")
    trials.warm_up()
    trials.quiet(quiet)
    trials.queue(direct)
    trials.loss(network.cable("r2", "r3"))
    trials.cut(network.cable("r1", "r3"))
    if not short:
        trials.loss(network.cable("r3", "r4", member=1))
    with trials.reroute(direct):
        if short:
            return
        trials.queue(direct.reversed())  # on the way back of an asymmetric route
        with trials.reroute(direct.reversed()):
            trials.queue(network.cable("r1", "r3"))  # where the rerouted traffic now goes


def parse() -> Namespace:
    parser = ArgumentParser(prog="python -m tools.lab", description=__doc__)
    add = parser.add_argument
    add("--short", action="store_true", help="only a queue, loss, a cut and a reroute")
    add("--quiet", type=duration, default="10s", help="time with no fault (default: %(default)s)")
    add(
        "--hold",
        type=duration,
        default="10s",
        help="watch this long after an alert, and after recovery (default: %(default)s)",
    )
    add("--interval", type=duration, default="200ms", help="of the probers (default: %(default)s)")
    add("--flows", type=whole(1), default=2, help="of the probers (default: %(default)s)")
    add("--keep", type=Path, metavar="FOLDER", help="save records, alerts and logs in a new folder")
    arguments = parser.parse_args()
    if reason := namespace.missing_tool() or broker.missing_tool():
        parser.exit(2, f"The lab cannot run: {reason}.\n")
    return arguments


def main() -> None:
    arguments = parse()
    print(
        f"Starting this network, Kafka, `sak run` and a `sak probe` on each host.\n{PICTURE}",
        end="",
        flush=True,
    )
    try:
        with (
            workspace(arguments.keep) as folder,
            deployed(folder, arguments.interval, arguments.flows) as lab,
        ):
            trials = Trials(lab, arguments.hold)
            run_trials(trials, lab.network, arguments.quiet, arguments.short)
    except KeyboardInterrupt:
        sys.exit("\nStopped, and cleaned up.")
    except RuntimeError as error:
        sys.exit(f"\nThe lab broke down: {error}")
    if trials.failures:
        sys.exit("\n".join(["\nFailed:", *trials.failures]))
    print("\nAll passed.")


if __name__ == "__main__":
    main()
