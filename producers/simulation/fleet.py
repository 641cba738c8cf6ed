"""A data centre's probers: what `sak probe --fanout 12 --flows 4` writes on a leaf-spine fabric."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Address
from itertools import count

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InputError
from pipeline.records.batch import Batch, Subject
from pipeline.records.names import quoted
from pipeline.records.notices import Notice, Probing
from pipeline.records.pairs import Announcement, Pair
from pipeline.records.probes import PLAIN, Probe, Way
from producers.simulation.faults import Fault

PEERS, FLOWS = 12, 4
HOSTS_A_LEAF, SPINES = 32, 8
LEAST_HOSTS, MOST_HOSTS = PEERS + 1, 100_000
_DRAINED = SPINES // 4
_ANNOUNCE_SECONDS = 30
_CABLE_MS, _QUEUE_MS = 0.02, 0.03
_RACKS, _CABLES = IPv4Address("10.0.0.0"), IPv4Address("10.128.0.0")


@dataclass(frozen=True)
class Happenings:
    """Times are counted from the first probe."""

    faults: tuple[Fault, ...] = ()  # each on a switch, as spine3, or a way, as leaf2>spine3
    drain: float = math.inf  # when a quarter of the spines are taken out of use
    churn: float = math.inf  # a host is replaced under a new name this often


class Fleet:
    """Each flow is probed once a second, at its own moment."""

    def __init__(self, hosts: int, happenings: Happenings, start: float, seed: int) -> None:
        self._happenings, self._start, self._rng = happenings, start, np.random.default_rng(seed)
        self._names, self._hired = [f"host{number}" for number in range(hosts)], count(hosts)
        ring, steps = self._rng.permutation(hosts), np.arange(1, PEERS // 2 + 1)
        place, step, flow = np.indices((hosts, len(steps), FLOWS)).reshape(3, -1)
        near, far = ring[place], ring[(place + steps[step]) % hosts]
        self._source, self._target = np.append(near, far), np.append(far, near)
        self._flow, flows = np.tile(flow, 2), 2 * len(flow)
        self._opposite = np.roll(np.arange(flows), flows // 2)
        self._leaves_rack: Bools = self._source // HOSTS_A_LEAF != self._target // HOSTS_A_LEAF
        self._spine = self._rng.integers(SPINES, size=flows)
        self._moment = self._rng.random(flows)
        self._turn = self._rng.integers(_ANNOUNCE_SECONDS, size=flows)
        self._subjects: list[Subject] = []
        self._pair, self._route = np.zeros((2, flows), np.int32)
        self._hurt = np.zeros((flows, len(Way)), np.int32)  # codes, made when first needed
        for fault in happenings.faults:
            if not self._crossing(fault.link).any():
                raise InputError(
                    f"no probe crosses {quoted(fault.link)}; name a switch, as spine3 or leaf2, "
                    "or one way of a cable, as leaf2>spine3"
                )

    def batches(self, probes: int | None) -> Iterator[Batch]:
        """One for each second."""
        left, flows = probes or math.inf, len(self._flow)
        in_turn = np.argsort(self._moment)
        for second in count():
            notices, changed = self._change(second)
            announcing = np.flatnonzero(changed | (self._turn == second % _ANNOUNCE_SECONDS))
            probing = in_turn[: int(min(left, flows))]
            yield self._second(second, notices, announcing, probing)
            if (left := left - flows) <= 0:
                return

    def _change(self, second: int) -> tuple[list[int], Bools]:
        """The codes of this second's notices, and the flows that have a new route or name."""
        happenings, notices = self._happenings, []
        changed = np.full(len(self._flow), second == 0)
        if second - 1 < happenings.drain <= second:
            moved = self._spine >= SPINES - _DRAINED
            self._spine[moved] = self._rng.integers(SPINES - _DRAINED, size=moved.sum())
            changed |= moved
        for _ in range(int(second // happenings.churn - max(second - 1, 0) // happenings.churn)):
            host = int(self._rng.integers(len(self._names)))
            old, self._names[host] = self._names[host], f"host{next(self._hired)}"
            peers = [self._names[peer] for peer in np.unique(self._target[self._source == host])]
            notices += [self._code(Notice(old, None, Probing.PAUSED))]
            notices += [self._code(Notice(peer, old, Probing.ENDED)) for peer in peers]
            changed |= (self._source == host) | (self._target == host)
        for flow in np.flatnonzero(changed).tolist():
            announcement = self._announcement(flow)
            self._pair[flow] = self._code(announcement.pair)
            self._route[flow] = self._code(announcement)
        self._hurt[changed] = 0
        return notices, changed

    def _second(self, second: int, notices: list[int], announcing: Ints, probing: Ints) -> Batch:
        delay, way = self._fates(second)
        code = np.where(way > 0, self._hurt_codes(way), self._pair)
        codes = np.concatenate([np.array(notices, int), self._route[announcing], code[probing]])
        moments = np.concatenate(
            [np.zeros(len(notices)), self._moment[announcing], self._moment[probing]]
        )
        is_probe = np.arange(len(codes)) >= len(codes) - len(probing)
        values = np.full(len(codes), np.nan)
        values[is_probe] = delay[probing].round(4)
        ts = (self._start + second + moments).round(6)
        batch = Batch.of(self._subjects, codes, values, ts, probes=is_probe.astype(np.int32))
        return batch[np.argsort(moments, kind="stable")]

    def _fates(self, second: int) -> tuple[Floats, Ints]:
        """Each flow's delay, and the bits of the ways that were hurt."""
        flows = len(self._flow)
        cables = np.where(self._leaves_rack, 8, 4)
        delay = cables * _CABLE_MS + self._rng.exponential(_QUEUE_MS, flows)
        way = np.zeros(flows, int)
        for fault in self._happenings.faults:
            if not fault.start <= second < fault.end:
                continue
            out = self._crossing(fault.link)
            for half, crosses in (Way.OUT, out), (Way.BACK, out[self._opposite]):
                is_lost = crosses & ~np.isnan(delay) & (self._rng.random(flows) < fault.loss)
                way |= half * (crosses & ~np.isnan(delay)) * (fault.delay_ms > 0)
                delay += fault.delay_ms * crosses
                delay[is_lost], way[is_lost] = np.nan, half
        return delay, way

    def _hurt_codes(self, way: Ints) -> Ints:
        codes: Ints = self._hurt[np.arange(len(way)), way]
        for flow in np.flatnonzero((way > 0) & (codes == 0)).tolist():
            pair = self._subjects[self._pair[flow]]
            assert isinstance(pair, Pair)
            codes[flow] = self._code(Probe(pair, Way(way[flow]), PLAIN))
            self._hurt[flow, way[flow]] = codes[flow]
        return codes

    def _crossing(self, place: str) -> Bools:
        """The flows whose way out passes this switch, or this way of a cable."""
        switches = [
            ("leaf", self._source // HOSTS_A_LEAF),
            ("spine", np.where(self._leaves_rack, self._spine, -1)),
            ("leaf", np.where(self._leaves_rack, self._target // HOSTS_A_LEAF, -1)),
        ]
        names, crossing = place.split(">"), np.zeros(len(self._flow), np.bool_)
        for first in range(len(switches) - len(names) + 1):
            fits = self._leaves_rack.copy()
            for name, (kind, numbers) in zip(names, switches[first:], strict=False):
                number = name.removeprefix(kind)
                fits &= number.isdecimal() and number != name and numbers == int(number)
            crossing |= fits
        return crossing

    def _announcement(self, flow: int) -> Announcement:
        source, target, spine = (
            int(each[flow]) for each in (self._source, self._target, self._spine)
        )
        near, far = source // HOSTS_A_LEAF, target // HOSTS_A_LEAF
        hops = [host_address(target)]
        if near != far:
            gateway = str(_RACKS + 256 * near + 1)
            hops[:0] = gateway, cable_addresses(near, spine)[1], cable_addresses(far, spine)[0]
        pair = Pair(self._names[source], self._names[target], int(self._flow[flow]))
        addresses = host_address(source), hops[-1]
        return Announcement(pair, tuple(hops), True, addresses, (0,) * len(hops), prefix=24)

    def _code(self, subject: Subject) -> int:
        self._subjects.append(subject)
        return len(self._subjects) - 1


@cache
def host_address(host: int) -> str:
    leaf, place = divmod(host, HOSTS_A_LEAF)
    return str(_RACKS + 256 * leaf + 10 + place)


@cache
def cable_addresses(leaf: int, spine: int) -> tuple[str, str]:
    """The leaf's end, and the spine's."""
    first = _CABLES + 2 * (leaf * SPINES + spine)
    return str(first), str(first + 1)
