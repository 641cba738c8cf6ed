"""Does things to the network, and says what `sak` made of each."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from pipeline.arrays import Json
from tools.lab import faults
from tools.lab.deployment import Deployment
from tools.lab.network import Cable
from tools.lab.recorder import WaysOut
from tools.lab.verdict import (
    NAMING_SECONDS,
    Fault,
    addresses_in,
    names_addresses,
    names_device,
    names_direction,
    problems,
)

_LOSS_SHARE = 0.2
_SETTLING_SAMPLES = 30  # a route is judged from its 24th
_PATIENCE_SECONDS = 120  # for routes and for recovery, to tell slow from never


class Trials:
    def __init__(self, lab: Deployment, hold: float, by_name: bool = False) -> None:
        """`by_name` is for a service that has an inventory."""
        self._by_name = by_name
        self.failures: list[str] = []
        self._lab, self._recorder, self._hold = lab, lab.recorder, hold
        self._title = ""
        self._shown = self._judged = 0  # alerts
        self._began = time.time()

    def warm_up(self) -> None:
        self._begin("The probers find their routes, with no topology")
        addresses = {cable.far.address() for cable in self._lab.network.cables}
        self._await_routes(None if self._by_name else addresses)
        self._expect_no_alerts()

    def quiet(self, seconds: float) -> None:
        self._begin(f"Nothing happens for {seconds:g} s")
        before = self._recorder.snapshot["samples"]
        self._lab.wait(seconds, until=self._show_alerts)
        samples = self._recorder.snapshot["samples"] - before
        _say(f"sak took in {samples:,} round trips")
        self._expect_no_alerts(*([] if samples else ["nothing was measured"]))

    def queue(self, cable: Cable) -> None:
        title = f"A queue of about 25 ms {_way(cable)}"
        self._fault(title, "delay", self._one_way(cable), faults.queue(cable))

    def loss(self, cable: Cable) -> None:
        title = f"{_LOSS_SHARE:.0%} of packets are lost {_way(cable)}"
        self._fault(title, "loss", self._one_way(cable), faults.loss(cable, _LOSS_SHARE))

    def cut(self, cable: Cable) -> None:
        both = names_addresses(cable.addresses(), cable.addresses())
        self._fault(f"The cable {_way(cable)} is cut", "loss", both, faults.cut(cable))

    def sick(self, router: str) -> None:
        title = f"{router} loses {_LOSS_SHARE:.0%} of the packets that reach it"
        arriving = [cable for cable in self._lab.network.cables if cable.far.node == router]
        self._fault(
            title,
            "loss",
            names_device(router),
            *(faults.loss(cable, _LOSS_SHARE) for cable in arriving),
        )

    @contextmanager
    def drain(self, router: str, seconds: float) -> Iterator[None]:
        """The block begins after these seconds, whether or not the probers have caught up."""
        self._begin(f"{router} is drained")
        with self._lab.network.draining(router):
            self._lab.wait(seconds, until=self._show_alerts)
            self._expect_no_alerts()
            yield

    @contextmanager
    def reroute(self, cable: Cable) -> Iterator[None]:
        """Takes one direction of a cable out of use until the block ends."""
        self._begin(f"Traffic {_way(cable)} is rerouted")
        before = self._recorder.ways_out
        remaining = self._addresses_in_use() - {cable.far.address()}
        with self._lab.network.avoiding(cable):
            trouble = self._await_reroute_named(before)
            self._await_routes(remaining)
            self._expect_no_alerts(*trouble)
            yield

    def _fault(
        self,
        title: str,
        kind: str,
        is_named_by: Callable[[Json], bool],
        *causes: AbstractContextManager[None],
    ) -> None:
        self._begin(title)
        with ExitStack() as lasting:
            for cause in causes:
                lasting.enter_context(cause)
            self._lab.wait(2 * NAMING_SECONDS, until=self._open)
            self._lab.wait(self._hold, until=self._show_alerts)
            fault = Fault(kind, is_named_by, self._began, ended=time.time())
        _say(f"{self._clock()} the fault is lifted")
        self._lab.wait(_PATIENCE_SECONDS, until=lambda: not self._open())
        self._lab.wait(self._hold, until=self._show_alerts)
        found = problems(fault, self._unjudged())
        self._end(found, kind=kind, ended=fault.ended)

    def _one_way(self, cable: Cable) -> Callable[[Json], bool]:
        if self._by_name:
            return names_direction(cable.near.node, cable.far.node)
        return names_addresses({cable.far.address()}, {cable.far.address()})

    def _await_routes(self, wanted: set[str] | None) -> None:
        """Until the routes cross just these addresses, if given, and can be judged."""
        lab = self._lab
        flows = len(lab.network.hosts) * (len(lab.network.hosts) - 1) * lab.flows

        def known() -> bool:
            is_right = wanted in (None, self._addresses_in_use())
            return is_right and len(self._recorder.ways_out) == flows

        if not lab.wait(_PATIENCE_SECONDS, until=known):
            wrong = sorted(self._addresses_in_use() ^ wanted) if wanted else []
            raise RuntimeError(
                f"{len(self._recorder.ways_out)} of {flows} routes are known, wrong about {wrong}"
            )
        _say(f"{self._clock()} all {flows} routes are known")
        lab.wait(_SETTLING_SAMPLES * lab.interval, until=self._show_alerts)

    def _await_reroute_named(self, before: WaysOut) -> list[str]:
        def changed() -> WaysOut:
            ways = self._recorder.ways_out
            return {flow: way for flow, way in ways.items() if way != before[flow]}

        if not self._lab.wait(NAMING_SECONDS, until=changed):
            return [f"no new route within {NAMING_SECONDS} s"]
        (source, target, _), way = changed().popitem()
        _say(f"{self._clock()} sak: {source} now reaches {target} by {', '.join(way)}")
        return []

    def _addresses_in_use(self) -> set[str]:
        return addresses_in([link for way in self._recorder.ways_out.values() for link in way])

    def _unjudged(self) -> list[Json]:
        """This trial's alerts. An incident that outlasts its own trial has failed there."""
        self._show_alerts()
        alerts = self._recorder.alerts
        earlier = {alert["id"] for alert in alerts[: self._judged]}
        return [
            alert
            for alert in alerts[self._judged : self._shown]
            if alert["state"] == "firing" or alert["id"] not in earlier
        ]

    def _open(self) -> bool:
        latest = {alert["id"]: alert["state"] for alert in self._unjudged()}
        return "firing" in latest.values()

    def _show_alerts(self) -> None:
        for alert in self._recorder.alerts[self._shown :]:
            self._shown += 1
            links = alert.get("device") or " and ".join(alert["links"]) or "no link"
            if self._by_name and "from" in alert:
                links = f"{alert['from']} to {alert['to']}"
            size = ("{:+.1f} ms" if alert["kind"] == "delay" else "{:+.0%}").format(alert["change"])
            _say(f"{self._clock()} sak: {alert['kind']} on {links}, {alert.get('reason', size)}")

    def _expect_no_alerts(self, *other_problems: str) -> None:
        count = len({alert["id"] for alert in self._unjudged()})
        self._end([*other_problems, *([f"false alarms: {count}"] if count else [])])

    def _begin(self, title: str) -> None:
        print(f"\n{title}.", flush=True)
        self._title, self._began = title, time.time()

    def _end(self, found: list[str], **details: object) -> None:
        self._judged = self._shown
        self.failures += [f"{self._title}: {problem}" for problem in found]
        _say(f"FAILED: {'; '.join(found)}" if found else "passed")
        trial = {"what": self._title, "began": self._began, **details, "problems": found}
        self._recorder.save("trials", trial)

    def _clock(self) -> str:
        return f"{time.time() - self._began:5.1f} s "


def _way(cable: Cable) -> str:
    near, far = cable.near, cable.far
    return f"from {near.node} ({near.address()}) to {far.node} ({far.address()})"


def _say(line: str) -> None:
    print(f"    {line}", flush=True)
