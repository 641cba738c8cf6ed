"""Identifiability: which links, and which sums of links, a set of routes determines.

Link j is identifiable when every z with Az = 0 has z_j = 0, so that all solutions of y = Ax agree
on it. That depends on the routes alone, and is worth caching.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from pipeline.algebra.blocks import Block, Blocks, split
from pipeline.algebra.elimination import Elimination
from pipeline.algebra.iterative import least_squares
from pipeline.algebra.lsqr import Banded
from pipeline.algebra.pairs import partners
from pipeline.algebra.panels import Panels
from pipeline.algebra.sparse import scale_columns, scale_rows, squared_row_norms, twin_columns
from pipeline.arrays import Bools, Floats, Ints, Sparse

_ELIMINATION_WORK = 20e6  # a few seconds
_PROBE_WORK = 1e9
_CANCELLED = 1e-8  # a sum this small beside its terms is rounding error


class Structure:
    """The rank, groups and identifiable links of a routing matrix.

    Links with identical columns always travel together and are merged into one group. A group
    of n links becomes one column scaled by √n, which keeps distances, and so keeps the solution
    nearest to a starting guess. `matrix` is over groups. Two undetermined groups that mostly
    travel together are partners if their sum is determined.
    """

    def __init__(self, routing: Sparse) -> None:
        self.group, leaders = twin_columns(routing)
        self.sizes = np.bincount(self.group, minlength=len(leaders))
        merged = routing[:, leaders].tocsr()
        self.used = np.bincount(merged.indices, minlength=len(leaders)) > 0
        self.matrix = scale_columns(merged, np.sqrt(self.sizes))

        known, elimination, self.exact = _eliminate(merged)
        self._basis, self.determined = known.copy(), known
        self._basis[list(elimination.bound)] = True
        self.determined[[c for c, rest in elimination.bound.items() if not rest]] = True
        self.rank = int(self._basis.sum())  # a lower bound unless `exact`
        self._null = None
        if self.exact:
            free = np.flatnonzero(self.used & ~self._basis).tolist()
            null = elimination.null_basis(free, len(leaders))
            self._null = scale_rows(null, 1 / np.sqrt(self.sizes))
        else:
            self.determined |= _probe(merged, self.determined) & self.used

    @property
    def identifiable(self) -> Bools:
        """For each link, whether the routes determine it by itself."""
        alone: Bools = (self.determined & (self.sizes == 1))[self.group]
        return alone

    @cached_property
    def leader(self) -> Ints:
        """For each group, the first of itself and its partner."""
        partner = partners(self.matrix, self._null_vector)
        return np.minimum(partner, np.arange(len(partner)))

    @cached_property
    def summed(self) -> Bools:
        """For each group, whether its sum is determined, by itself or with its partner's."""
        paired: Bools = np.bincount(self.leader)[self.leader] > 1
        return self.determined | paired

    def determined_groups(self) -> list[Ints]:
        """The links of each group or pair whose sum is determined though its members are not."""
        members = np.flatnonzero(self.summed[self.group] & ~self.identifiable)
        leader = self.leader[self.group]
        members = members[np.argsort(leader[members], kind="stable")]
        cuts = np.flatnonzero(np.diff(leader[members])) + 1
        return list(np.split(members, cuts)) if len(members) else []

    def determines(self, sums: Sparse) -> Bools:
        """For each row, which marks some links, whether the routes determine their sum."""
        unseen = self._unseen
        determined: Bools = np.abs(sums @ unseen) <= _CANCELLED * (sums @ np.abs(unseen))
        return determined

    @cached_property
    def _unseen(self) -> Floats:
        """A random change in the links that no route would show."""
        # Twins can trade any amount among themselves, besides what their group can.
        trade = np.random.default_rng(1).standard_normal(len(self.group))
        trade -= (np.bincount(self.group, trade) / self.sizes)[self.group]
        unseen: Floats = trade + (self._null_vector / self.sizes)[self.group]
        return unseen

    @cached_property
    def _null_vector(self) -> Floats:
        """A random change in the groups' sums that no route would show.

        Unless `exact`, undetermined groups change independently, so none finds a partner.
        """
        rng = np.random.default_rng(0)
        change = rng.standard_normal(len(self.sizes))
        if self._null is not None:
            bound = np.sqrt(self.sizes) * (self._null @ rng.standard_normal(self._null.shape[1]))
            change = np.where(self.used, bound, change)
        return np.where(self.determined, 0.0, change)

    @cached_property
    def blocks(self) -> Blocks:
        return split(self.matrix, self.used, self._basis if self.exact else None)

    @cached_property
    def panels(self) -> Panels:
        return Panels.of(self.blocks.sparse.matrix)

    @cached_property
    def large_matrix(self) -> Banded:
        return Banded.of(self.blocks.large.matrix)

    def simulated_blocks(self) -> list[Block]:
        """The blocks that have determined sums, and are too large to work their errors out."""
        blocks = self.blocks.sparse, self.blocks.large
        return [block for block in blocks if self.summed[block.columns].any()]

    def crowded_out_with(self, routes: Bools) -> Bools:
        """The links of each part that has one of these routes, and that no budget had room for."""
        part = self.blocks.crowded_out
        has_route = part[self.matrix.indices[self.matrix.indptr[:-1][routes]]]
        return np.isin(part, has_route[has_route >= 0])[self.group]

    def shortener(self) -> Callable[[Floats], Floats]:
        """A function that removes what lies in the null space from a solution found by factoring.

        Do not keep it between snapshots: scipy leaks a sparse factor that another thread frees.
        """
        if self._projection is None:
            return lambda solution: solution
        moving, system = self._projection
        factors = splu(system)

        def shortest(solution: Floats) -> Floats:
            right = np.zeros(system.shape[0])
            right[: len(moving)] = solution[moving]
            shortened = solution.copy()
            shortened[moving] = factors.solve(right)[: len(moving)]
            return shortened

        return shortest

    @cached_property
    def _projection(self) -> tuple[Ints, Sparse] | None:
        if self._null is None:
            return None
        large = self.blocks.large
        null = self._null[:, np.flatnonzero(abs(self._null[large.columns]).sum(axis=0) == 0)]
        if not null.shape[1]:
            return None
        moving = np.flatnonzero(np.diff(null.indptr))
        null, identity = null[moving], scipy.sparse.eye_array(len(moving))
        # Z'Z is dense when one link lies in many null vectors; this form stays sparse.
        return moving, scipy.sparse.block_array([[identity, null], [null.T, None]]).tocsc()


def _without(matrix: Sparse, columns: Bools) -> Sparse:
    rest = scale_columns(matrix, (~columns).astype(float))
    rest.eliminate_zeros()
    return rest


def _eliminate(matrix: Sparse) -> tuple[Bools, Elimination, bool]:
    # Links measured by themselves, as all traceroute segments are, need no elimination.
    known = np.zeros(matrix.shape[1], np.bool_)
    known[matrix.indices[matrix.indptr[:-1][np.diff(matrix.indptr) == 1]]] = True
    rest, elimination = _without(matrix, known), Elimination()
    hopeless = rest.nnz > _ELIMINATION_WORK / 4
    return known, elimination, not hopeless and elimination.add_rows(rest, _ELIMINATION_WORK)


def _probe(matrix: Sparse, known: Bools) -> Bools:
    """Columns on which a random vector comes back from its own measurements.

    A solve that stops early misses some; it is all but certain not to add any.
    """
    rest = _without(matrix, known)
    rest = rest[np.flatnonzero(np.diff(rest.indptr))]
    rest = scale_rows(rest, squared_row_norms(rest) ** -0.5)
    # Scaling columns changes which solution is found, but not which entries are determined.
    rest = scale_columns(rest, np.maximum(rest.power(2).sum(axis=0), 1e-12) ** -0.5)
    hidden = np.random.default_rng(0).standard_normal((rest.shape[1], 2))
    found = least_squares(Banded.of(rest), rest @ hidden, _PROBE_WORK).solution
    return np.asarray(np.abs(found - hidden).max(axis=1) < 1e-6)
