"""How far back each route's recent loss is counted: to its latest clear change.

One route has too few probes to show a change soon, so the routes over each link are pooled. The
change is found by binary segmentation: cut the past where two loss rates fit best, if they fit far
better than one, and then look again within the later part.
"""

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.estimation.loss import Probes
from pipeline.estimation.recent_loss import FATES_KEPT, RecentFates, lost_among
from pipeline.estimation.uncertainty import LEAST_SAMPLES
from pipeline.snapshot.solver_cache import SolverCache
from pipeline.timing.rhythm import RouteActivity

_USUAL_WINDOW = 100  # probes of each route
_CLEAR = 12.0  # in log likelihood
_SPANS = 24  # the places where a cut is tried


def recent_probes(
    routes: RecentFates,
    activity: RouteActivity,
    cache: SolverCache,
    probed: Bools,
    dead: Bools,
    adapts: bool,
) -> tuple[Probes, Bools]:
    """Each route's counts, and whether a change has cut them short. Only the bits can adapt."""
    delivered, lost = routes.delivered.astype(np.float64), routes.lost.astype(np.float64)
    is_cut = np.zeros_like(probed)
    if adapts:
        known = np.where(probed, routes.fates, 0)
        usual = np.minimum(activity.delivered + activity.lost, _USUAL_WINDOW)
        window = np.minimum(usual, _since_change(routes, activity, cache, known))
        in_order = known >= np.maximum(window, 1)
        lost = np.where(in_order, lost_among(routes, window), lost)
        delivered = np.where(in_order, window - lost, delivered)
        is_cut = in_order & (window < usual)
    delivered, lost = np.where(dead, 0, delivered), np.where(dead, routes.missed, lost)
    return Probes(delivered * probed, lost * probed), is_cut


def _since_change(
    routes: RecentFates, activity: RouteActivity, cache: SolverCache, known: Ints
) -> Ints:
    """Each route's probes since the loss of one of its links changed, or all that are kept."""
    window, lost = np.full(len(known), FATES_KEPT), lost_among(routes, known)
    if not lost.any():
        return window
    links = np.flatnonzero(cache.total(lost))
    gap = np.where(activity.gap_mean > 0, activity.gap_mean, 1.0)
    quick, slow = np.quantile(gap[lost > 0], [0.05, 0.95])
    spans = np.geomspace(LEAST_SAMPLES * quick, _USUAL_WINDOW * slow, _SPANS)

    def within(span: Floats | float) -> Ints:
        return np.minimum(np.maximum(np.rint(span / gap), 1), known).astype(np.int64)

    counts = [
        (cache.total(lost_among(routes, latest))[links], cache.total(latest)[links])
        for latest in map(within, [*spans, np.inf])
    ]
    cut, gain = _latest_cuts(*np.array(counts, np.float64).transpose(1, 0, 2))
    gains, since = np.full((2, cache.matrix.shape[1]), np.nan)
    is_cut = gain > 0
    gains[links[is_cut]], since[links[is_cut]] = gain[is_cut], spans[cut[is_cut]]
    # The faulty link's neighbours show the change too, but less clearly on any route that it hurt.
    best = np.where(lost > 0, cache.along(gains), np.nan)
    is_source = -cache.latest(-best) <= gains
    span = -cache.along(np.where(is_source, -since, np.nan))
    return np.where(np.isnan(span), window, np.maximum(within(np.nan_to_num(span)), 1))


def _latest_cuts(lost: Floats, sent: Floats) -> tuple[Ints, Floats]:
    """For each column of counts over growing spans: the span to keep, and what cutting gained."""
    end, gain = np.full(lost.shape[1], len(lost) - 1), np.zeros(lost.shape[1])
    links = np.arange(lost.shape[1])
    while len(links):
        whole = lost[end[links], links], sent[end[links], links]
        later = np.minimum(lost[:, links], whole[0]), np.minimum(sent[:, links], whole[1])
        gains = _fit(*later) + _fit(whole[0] - later[0], whole[1] - later[1]) - _fit(*whole)
        is_clear = gains.max(axis=0) > _CLEAR
        links, gains = links[is_clear], gains[:, is_clear]
        end[links] = gains.argmax(axis=0)
        gain[links] += gains.max(axis=0)
    return end, gain


def _fit(lost: Floats, sent: Floats) -> Floats:
    """The log likelihood of these counts at their own rate."""
    return _x_log_x(lost) + _x_log_x(sent - lost) - _x_log_x(sent)


def _x_log_x(count: Floats) -> Floats:
    product: Floats = count * np.log(np.maximum(count, 1))
    return product
