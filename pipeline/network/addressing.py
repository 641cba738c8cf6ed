"""What the numbers in two addresses say about whether they are on one cable or subnet."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

from pipeline.network.names import mark_of, unmarked
from pipeline.records.addresses import parsed

_USUAL_HOST_BITS = {32: 8, 128: 64}  # a /24 or a /64


class Number(NamedTuple):
    bits: int
    mark: str
    value: int

    def subnet(self, prefix: int | None = None) -> "Number":
        host_bits = _USUAL_HOST_BITS[self.bits] if prefix is None else max(self.bits - prefix, 0)
        return Number(self.bits, self.mark, self.value >> host_bits)


@lru_cache(1 << 17)
def number_of(hop: str) -> Number | None:
    address = parsed(unmarked(hop))
    return Number(address.max_prefixlen, mark_of(hop), int(address)) if address else None


def in_subnet_of(own: str, other: str, prefix: int | None) -> bool:
    """With no prefix length, the usual one is taken."""
    first, second = number_of(own), number_of(other)
    return bool(first and second and first.subnet(prefix) == second.subnet(prefix))


def block_of(hop: str) -> Number | None:
    """Its /24 or /64."""
    number = number_of(hop)
    return number and number.subnet()


def distance(hop: str, other: str) -> int:
    """The highest bit in which two addresses differ."""
    first, second = number_of(hop), number_of(other)
    return (first.value ^ second.value).bit_length() if first and second else 0


def mates_among(addresses: Iterable[str], loopbacks: Collection[str] = ()) -> dict[str, str]:
    """For each address, the one at the far end of its cable, where the numbers point to one.

    Loopback addresses are counted up one by one, so those near one are nobody's mate.
    """
    blocks: defaultdict[Number, dict[int, str]] = defaultdict(dict)
    for address in addresses:
        if number := number_of(address):
            blocks[number.subnet()][number.value] = address
    for number in filter(None, map(number_of, loopbacks)):
        blocks.pop(number.subnet(), None)
    mates: dict[str, str] = {}
    for block in blocks.values():
        if len(block) == 2 and not _are_in_two_small_subnets(*block):
            first, second = block.values()
            mates |= {first: second, second: first}
            continue
        # A /30 uses only the middle two of its four addresses, and a /31 uses both of its two.
        flip = 3 if all(value % 4 in (1, 2) for value in block) else 1
        mates |= {
            name: block[value ^ flip] for value, name in block.items() if value ^ flip in block
        }
    return mates


def _are_in_two_small_subnets(first: int, second: int) -> bool:
    """Two close addresses that no /30 holds are more likely of two /30s than of one /24."""
    return 2 < (first ^ second).bit_length() < 8
