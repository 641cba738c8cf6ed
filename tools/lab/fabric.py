"""A leaf-spine fabric: every leaf has a cable to every spine, and hosts hang from the leaves."""

from dataclasses import dataclass
from string import ascii_lowercase

from tools.lab.network import Answers, Network

_TWO_UPLINKS = "m"


@dataclass(frozen=True)
class Fabric:
    """Spines are s1, s2 and so on, leaves l1, l2, and the hosts of l1 are h1a, h1b."""

    spines: int = 3
    leaves: int = 3
    hosts: int = 1  # on each leaf, where they share a subnet
    answers: Answers = Answers.PORT
    doubled: bool = False  # a second cable from s1 to l1
    two_uplinks: bool = False  # one more host, on both l1 and l2

    @property
    def last_spine(self) -> str:
        return f"s{self.spines}"

    def network(self) -> Network:
        leaves = [f"l{number}" for number in range(1, self.leaves + 1)]
        cables = [(f"s{number}", leaf) for number in range(1, self.spines + 1) for leaf in leaves]
        if self.doubled:
            cables.append(("s1", "l1"))
        for number, leaf in enumerate(leaves, start=1):
            cables += [(f"h{number}{letter}", leaf) for letter in ascii_lowercase[: self.hosts]]
        multihomed = [_TWO_UPLINKS] if self.two_uplinks else []
        cables += [(host, leaf) for host in multihomed for leaf in leaves[:2]]
        return Network(cables, answers=self.answers, multihomed=multihomed, switches=leaves)


VARIANTS = {
    "ports": Fabric(),
    "linux-defaults": Fabric(answers=Answers.DEFAULT),
    "loopbacks": Fabric(answers=Answers.LOOPBACK),
    "subnets": Fabric(hosts=2),
    "doubled": Fabric(doubled=True),
    "two-uplinks": Fabric(two_uplinks=True),
}
