"""Built-in networks, with their true link delays in milliseconds."""

import numpy as np

from pipeline.topology.model import Topology

# Section 6 of Thoppe, Borkar and Manjunath: the six paths, and the columns of Table 1.
_PAPER_PATHS = (
    (1, 2, 3),
    (1, 4, 8, 9),
    (1, 4, 8, 12, 13),
    (3, 5, 6, 10),
    (6, 7, 8, 9),
    (6, 10, 11, 13),
)
_PAPER_GUESS = {3: 12.15, 5: 25.34, 11: 28.86, 12: 39.90}
_PAPER_TRUTH = (
    50.25, 26.32, 41.84, 9.10, 23.04, 48.08, 41.49, 49.75, 34.72, 3.78, 44.05, 48.54, 29.07,
)  # fmt: skip

_CITY_LINKS = {
    "lon-ams": 4.1, "ams-fra": 3.9, "fra-vie": 6.4, "vie-mil": 7.2,
    "mil-par": 7.6, "par-lon": 3.8, "par-fra": 5.3,
}  # fmt: skip
_CITY_PATHS = {
    "lon:fra": ["lon-ams", "ams-fra"],
    "lon:vie": ["par-lon", "par-fra", "fra-vie"],
    "lon:mil": ["par-lon", "mil-par"],
    "ams:vie": ["ams-fra", "fra-vie"],
    "ams:par": ["lon-ams", "par-lon"],
    "ams:mil": ["ams-fra", "par-fra", "mil-par"],
    "fra:mil": ["fra-vie", "vie-mil"],
    "par:vie": ["mil-par", "vie-mil"],
    "par:ams": ["par-fra", "ams-fra"],
}


def paper_network() -> tuple[Topology, dict[str, float]]:
    """Thirteen links under six paths, which determine none of them."""
    topology = Topology(
        {f"p{n}": [str(link) for link in path] for n, path in enumerate(_PAPER_PATHS, 1)},
        {str(link): guess for link, guess in _PAPER_GUESS.items()},
    )
    return topology, {str(link): delay for link, delay in enumerate(_PAPER_TRUTH, 1)}


def city_network() -> tuple[Topology, dict[str, float]]:
    """Seven links under nine paths, which determine them all though none is probed alone."""
    endpoints = {link: link.split("-") for link in _CITY_LINKS}
    return Topology(_CITY_PATHS, endpoints=endpoints), dict(_CITY_LINKS)


def invented_delays(topology: Topology, queue: float) -> dict[str, float]:
    """Queueing on top of each link's starting guess, or of a draw from 1 to 20 ms.

    The draws do not depend on the seed, so that several producers probe the same network.
    """
    draws = np.random.default_rng(1).uniform(1, 20, len(topology.links)).tolist()
    return {
        link: topology.prior.get(link, draw) + queue
        for link, draw in zip(topology.links, draws, strict=True)
    }
