"""Samples with their time worked out."""

from typing import NamedTuple

from pipeline.arrays import Bools, Floats, Ints


class Samples(NamedTuple):
    """A batch as kernels read it, with each route as its row and the clock beside each sample."""

    route: Ints
    value: Floats
    ts: Floats
    now: Floats
    probes: Ints
    is_delay: Bools
    late: Bools  # too old to say anything about the present
    way: Ints  # the bits of the halves of its round trip that were hurt, if its prober knows
