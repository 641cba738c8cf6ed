"""`make lab`: cause real faults in a routed network, and check that `sak` names them."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pipeline.cli.flag_types import duration, whole
from tools import broker
from tools.lab import namespace, survey
from tools.lab.deployment import PICTURE, deployed
from tools.lab.fabric import VARIANTS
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
    add(
        "--fabric",
        nargs="*",
        choices=VARIANTS,
        metavar="VARIANT",
        help=f"check the map of leaf-spine fabrics instead (default: {' '.join(VARIANTS)})",
    )
    add("--short", action="store_true", help="only a queue, loss, a cut and a reroute")
    add("--quiet", type=duration, default="10s", help="time with no fault (default: %(default)s)")
    add(
        "--hold",
        type=duration,
        default="10s",
        help="watch this long after an alert, and after recovery (default: %(default)s)",
    )
    add("--interval", type=duration, default="200ms", help="of the probers (default: %(default)s)")
    add("--flows", type=whole(1), help="of the probers (default: 2, or 4 in a fabric)")
    add("--keep", type=Path, metavar="FOLDER", help="save records, alerts and logs in a new folder")
    arguments = parser.parse_args()
    needs_kafka = arguments.fabric is None
    if reason := namespace.missing_tool() or (needs_kafka and broker.missing_tool()):
        parser.exit(2, f"The lab cannot run: {reason}.\n")
    return arguments


def try_faults(arguments: Namespace, folder: Path) -> list[str]:
    print(
        f"Starting this network, Kafka, `sak run` and a `sak probe` on each host.\n{PICTURE}",
        end="",
        flush=True,
    )
    with deployed(folder, arguments.interval, arguments.flows or 2) as lab:
        trials = Trials(lab, arguments.hold)
        run_trials(trials, lab.network, arguments.quiet, arguments.short)
    return trials.failures


def map_fabrics(arguments: Namespace, folder: Path) -> list[str]:
    failures = []
    for variant in dict.fromkeys(arguments.fabric or VARIANTS):
        failures += survey.run(variant, folder, arguments.interval, arguments.flows or 4)
    return failures


def main() -> None:
    arguments = parse()
    run = try_faults if arguments.fabric is None else map_fabrics
    try:
        with workspace(arguments.keep) as folder:
            failures = run(arguments, folder)
    except KeyboardInterrupt:
        sys.exit("\nStopped, and cleaned up.")
    except RuntimeError as error:
        sys.exit(f"\nThe lab broke down: {error}")
    if failures:
        sys.exit("\n".join(["\nFailed:", *failures]))
    print("\nAll passed.")


if __name__ == "__main__":
    main()
