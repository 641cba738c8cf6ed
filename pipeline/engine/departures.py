"""Which pairs have left the network, now that a prober has given notice."""

from pipeline.engine.network import Network
from pipeline.network.absences import Absences
from pipeline.records.notices import Notice, Probing
from pipeline.records.pairs import Pair
from pipeline.timing.rhythm import RouteActivity


def departed(
    notice: Notice, absences: Absences, network: Network, activity: RouteActivity
) -> list[Pair]:
    """A host that its peer has dropped may still probe that peer, until it stops or is silent."""
    announced, source, target = network.model.announced, notice.source, notice.target

    def has_stopped(pair: Pair) -> bool:
        rows = network.rows_on([network.pairs.route_of(pair)])
        is_paused = all(absences.is_paused(pair.source, heard) for heard in activity.heard[rows])
        return len(rows) > 0 and (is_paused or bool(activity.silent[rows].all()))

    def between(near: str, far: str) -> list[Pair]:
        back = filter(has_stopped, announced.flows_between(far, near))
        return [*announced.flows_between(near, far), *back]

    if notice.probing is Probing.PAUSED and target is None:
        peers = absences.dropped_by(source)
        return [pair for peer in peers for pair in announced.flows_between(source, peer)]
    if notice.probing is not Probing.ENDED:
        return []
    peers = announced.targets_of(source) if target is None else [target]
    return list(dict.fromkeys(pair for peer in peers for pair in between(source, peer)))
