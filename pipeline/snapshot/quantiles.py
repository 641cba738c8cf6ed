"""Quantiles of each link's delay, from the moments that the paths determine."""

from collections.abc import Iterator, Sequence
from itertools import islice

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.estimation.maximum_entropy import max_entropy
from pipeline.estimation.uncertainty import LEAST_SAMPLES

MOST_FITTED = 1000
_SHARES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}


def distributions(links: Sequence[Json], moments: list[Json], order: int) -> list[Json]:
    """For the best-measured links that have a determined mean and a second figure to go with it."""
    powers = {
        moment["links"][0]: moment["value"]
        for moment in moments
        if order > 1 and moment["identifiable"] and len(set(moment["links"])) == 1
    }

    def fitted() -> Iterator[Json]:
        for link in sorted(links, key=lambda link: -link["samples"]):
            name, mean, jitter = link["link"], link["mean"], link["jitter"]
            if not link["identifiable"] or link["samples"] < LEAST_SAMPLES:
                continue
            if name in powers:
                yield {"link": name, "from": "moments"} | _fit({1: mean, order: powers[name]})
            elif jitter is not None:
                yield {"link": name, "from": "jitter"} | _fit({1: mean, 2: mean**2 + jitter**2})

    return list(islice(fitted(), MOST_FITTED))


def _fit(moments: dict[int, float]) -> Json:
    try:
        distribution = max_entropy(moments)
    except InputError as error:
        return dict.fromkeys(_SHARES) | {"problem": str(error)}
    return {name: distribution.quantile(share) for name, share in _SHARES.items()}
