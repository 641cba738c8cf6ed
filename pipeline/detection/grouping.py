"""One cause is one incident: decides which incident a new fault belongs to."""

from dataclasses import dataclass, field

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.area import Finding
from pipeline.detection.faults import NONE
from pipeline.detection.hops import FROM, TO, Hops
from pipeline.detection.incidents import MOST_CAUSES, Incident, Incidents, causes_of
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.watch import AnySignal
from pipeline.network.names import unmarked
from pipeline.records.alerts import Alert

End = tuple[int, str]  # a side of a link, and the host there


@dataclass
class Group:
    """Findings that are told as one."""

    links: list[str]
    rows: Ints  # those hurt, with any that are about to be found so
    causes: list[str]
    findings: list[Finding] = field(default_factory=list)
    is_host: bool = False


class Grouping:
    """For the findings of one review."""

    def __init__(
        self, signal: AnySignal, network: NamedSystem, hops: Hops, findings: list[Finding]
    ) -> None:
        self._findings = findings
        self._found = np.zeros(len(signal.routes.data), np.bool_)
        self._found[[finding.rows[0] for finding in findings]] = True
        self._signal, self._network, self._hops = signal, network, hops
        self._troubled: dict[End, Ints] = {}

    def groups(self) -> list[Group]:
        """Each link is a group. So are the links of one host, and the paths with no link."""
        by_end: dict[End, list[Finding]] = {}
        by_links: dict[bytes, list[Finding]] = {}
        for finding in self._findings:
            if end := self._troubled_end(finding):
                by_end.setdefault(end, []).append(finding)
            else:
                by_links.setdefault(finding.columns.tobytes(), []).append(finding)
        return [
            *map(self._of_host, by_end, by_end.values()),
            *map(self._of_links, by_links.values()),
        ]

    def incident_for(self, group: Group, incidents: Incidents) -> Incident | None:
        """The open incident that this is more of, or a return of."""
        first = group.findings[0]
        if not group.links:
            for incident in incidents.with_cause(group.causes[1:]):
                if incident.ending:
                    return incident
        for incident in incidents.with_cause(group.causes):
            returns = group.links and (incident.ending or incident.told.links == group.links)
            spreads = group.is_host and group.causes[0] in incident.causes
            gap = self._signal.routes.gap[first.rows].max()
            if returns or spreads or _began_with(first, incident.told, gap):
                return incident
        return None

    def _of_links(self, findings: list[Finding]) -> Group:
        kind, names = self._signal.kind, self._network.links.names
        links = [names[column] for column in sorted(findings[0].columns.tolist())]
        rows = np.concatenate([finding.rows for finding in findings])
        causes = causes_of(kind, "link", links)
        if not links or findings[0].is_partial:
            paths = [self._network.label(row) for row in rows[:MOST_CAUSES].tolist()]
            causes += [f"{kind} paths", *causes_of(kind, "path", paths)]
        return Group(links, rows, causes, findings)

    def _of_host(self, end: End, findings: list[Finding]) -> Group:
        kind, rows = self._signal.kind, self._troubled[end]
        links = [self._network.routes.names[row][0] for row in rows.tolist()]
        causes = causes_of(kind, "host", [end[1]]) + causes_of(kind, "link", links)
        return Group(links, rows, causes, findings, is_host=True)

    def _troubled_end(self, finding: Finding) -> End | None:
        """An end of this direct link, if most of the links from it, or to it, are in trouble."""
        nodes = self._hops.ends(int(finding.rows[0])) if len(finding.rows) == 1 else None
        for end in [(side, unmarked(nodes[side])) for side in (FROM, TO)] if nodes else []:
            if end not in self._troubled:
                self._troubled[end] = self._troubled_rows(self._hops.at_host(*end))
            if len(self._troubled[end]):
                return end
        return None

    def _troubled_rows(self, rows: Ints) -> Ints:
        """Those in trouble, if they are most of the ones still probed; otherwise none."""
        if len(rows) < 2:
            return rows[:0]
        routes = self._signal.routes
        times = routes.last_time[rows]
        rows = rows[~is_apart(np.fmax.reduce(times) - times, routes.gap[rows])]
        stirs = routes.score[rows] > tuning.MOST_PER_DELAY
        hurt: Ints = rows[stirs | (routes.faults[rows, 0] != NONE) | self._found[rows]]
        return hurt if len(hurt) > max(len(rows) / 2, 1) else hurt[:0]


def is_apart(seconds: Floats | float, gap: Floats | float) -> Bools:
    """Whether two times differ by more than a few turns of the prober. False if one is unknown."""
    return np.greater(np.abs(seconds), tuning.TOGETHER_SECONDS + tuning.TOGETHER_GAPS * gap)


def _began_with(finding: Finding, told: Alert, gap: float) -> bool:
    """Whether the fault began when the incident did, or at least before that was told."""
    if told.started is None or told.case is None or told.case.began is None:
        return True
    return finding.began <= told.started or not is_apart(finding.began - told.case.began, gap)
