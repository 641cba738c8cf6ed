"""What a snapshot gives figures for: every link, and then every group of links."""

import numpy as np
import scipy.sparse

from pipeline.arrays import Ints, Records


class Subjects:
    """A link is a group of one, so that each figure is worked out once for both."""

    def __init__(self, links: int, groups: list[Ints]) -> None:
        self.groups = groups
        members = np.concatenate([np.arange(links), *groups])
        starts = np.append(np.arange(links), np.cumsum([links, *map(len, groups)]))
        # Times a figure that adds along a path, this gives each subject's.
        self.sums = scipy.sparse.csr_array(
            (np.ones(len(members)), members, starts), shape=(links + len(groups), links)
        )
        self._members, self._starts = members[links:], starts[links:-1] - links

    def least(self, per_link: Records) -> Records:
        """For each subject, the smallest figure among its links."""
        return np.append(per_link, np.minimum.reduceat(per_link[self._members], self._starts))

    def most(self, per_link: Records) -> Records:
        """For each subject, the largest figure among its links."""
        return np.append(per_link, np.maximum.reduceat(per_link[self._members], self._starts))
