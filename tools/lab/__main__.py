"""`make lab`: cause real faults in a routed network, and check that `sak` names them."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pipeline.cli.flag_types import duration, whole
from tools import broker
from tools.lab import namespace, survey
from tools.lab.deployment import CORE, PICTURE, UPLINKS, deployed
from tools.lab.fabric import VARIANTS, Fabric
from tools.lab.network import Answers, Network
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
    add("--fabric-faults", action="store_true", help="cause the faults in a leaf-spine fabric")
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
    with deployed(
        Network([*UPLINKS.items(), *CORE]), folder, arguments.interval, arguments.flows or 2
    ) as lab:
        trials = Trials(lab, arguments.hold)
        run_trials(trials, lab.network, arguments.quiet, arguments.short)
    return trials.failures


def try_fabric_faults(arguments: Namespace, folder: Path) -> list[str]:
    print("Starting a fabric with Linux's default ICMP behaviour, and an inventory.", flush=True)
    network = Fabric(hosts=2, answers=Answers.DEFAULT).network()
    with deployed(network, folder, arguments.interval, arguments.flows or 4, True) as lab:
        trials = Trials(lab, arguments.hold, by_name=True)
        trials.warm_up()
        trials.quiet(arguments.quiet)
        trials.queue(network.cable("l1", "s1"))
        trials.loss(network.cable("s2", "l2"))
        trials.queue(network.cable("h3a", "l3"))
        trials.sick("s3")
        with trials.drain("s3", seconds=15):
            trials.queue(network.cable("s1", "l3"))
    return trials.failures


def map_fabrics(arguments: Namespace, folder: Path) -> list[str]:
    failures = []
    for variant in dict.fromkeys(arguments.fabric or VARIANTS):
        failures += survey.run(variant, folder, arguments.interval, arguments.flows or 4)
    return failures


def main() -> None:
    arguments = parse()
    run = try_fabric_faults if arguments.fabric_faults else try_faults
    if arguments.fabric is not None:
        run = map_fabrics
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
