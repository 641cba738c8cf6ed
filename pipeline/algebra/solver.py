"""Weighted least squares over the routes' figures, and how their noise reaches each link.

The minimum-norm solution from a start x0 is x = x0 + (A'WA)⁺ A'W (y - A x0). Its covariance is
the sandwich form in `Solver.propagate`.
"""

import numpy as np
import scipy.sparse

from pipeline.algebra.blocks import Block
from pipeline.algebra.factors import dense_inverse, sparse_inverse
from pipeline.algebra.identifiability import Structure
from pipeline.algebra.iterative import least_squares, nonnegative_least_squares
from pipeline.algebra.sparse import scale_rows, squared
from pipeline.arrays import Floats, Sparse

_SOLVE_WORK = 5e8  # about half a second
_NOISE_DRAWS = 40


class Solver:
    """Finds the x nearest to a start among those that minimise Σ weight (target - a·x)².

    Small parts of the network are solved exactly, and large ones by bounded iteration;
    `converged` turns false if that ever stops short.
    """

    def __init__(self, structure: Structure, routing: Sparse, weights: Floats) -> None:
        self.structure, self.routing, self.weights = structure, routing, weights
        self.converged = True
        self._lone, dense, self._sparse, self._large, _ = structure.blocks
        self._lone_curvature = squared(self._lone.matrix).T @ weights[self._lone.rows]
        self._dense = [(block, dense_inverse(block.gram(weights))) for block in dense]
        self._factored = list(self._dense)
        if len(self._sparse.rows):
            self._sparse_inverse = sparse_inverse(structure.panels, weights[self._sparse.rows])
            self._factored.append((self._sparse, self._sparse_inverse))
        self._shortest = structure.shortener()
        self._large_root = np.sqrt(weights[self._large.rows])
        self._large_matrix = structure.large_matrix.with_rows_scaled(self._large_root)

    def solve(self, targets: Floats, start: Floats | None = None) -> Floats:
        structure, large = self.structure, self._large
        if start is None:
            start = np.zeros(self.routing.shape[1])
        residual = targets - self.routing @ start
        move = np.zeros(len(structure.sizes))
        if len(large.rows) < len(residual):
            move = self._invert(structure.matrix.T @ (self.weights * residual))
        if len(large.rows):
            scaled = (self._large_root * residual[large.rows])[:, None]
            solution, converged = least_squares(self._large_matrix, scaled, _SOLVE_WORK)
            move[large.columns] = solution[:, 0]
            self.converged &= converged
        solved: Floats = start + (move / np.sqrt(structure.sizes))[structure.group]
        return solved

    def solve_nonnegative(self, targets: Floats, start: Floats) -> Floats:
        free = self.solve(targets, start)
        if free.min(initial=0) >= 0:
            return free
        # A lone link only needs clipping; left in, its weight would slow all the others.
        lone = np.isin(self.structure.group, self._lone.columns)
        root = np.sqrt(self.weights)
        root[self._lone.rows] = 0
        if not root.any():
            return np.maximum(free, 0)
        solution, converged = nonnegative_least_squares(
            scale_rows(self.routing, root), root * targets, free, 4 * _SOLVE_WORK
        )
        self.converged &= converged
        return np.where(lone, np.maximum(free, 0), solution)

    def propagate(self, noise: Floats) -> Floats:
        """The variance of each group's sum, given each target's; NaN if it is undetermined.

        Partners both get that of their joint sum. For a sum c·x it is c' N⁻¹ A'W Σ W A N⁻¹ c,
        where N = A'WA.
        """
        structure, lone = self.structure, self._lone
        spread = self.weights**2 * noise
        width, summed = len(structure.sizes), np.flatnonzero(structure.summed)
        # Each sum's c, in the column of its leader.
        sums = scipy.sparse.csr_array(
            (np.sqrt(structure.sizes[summed]), (summed, structure.leader[summed])), (width, width)
        )
        variance = np.zeros(width)
        variance[lone.columns] = squared(lone.matrix).T @ spread[lone.rows]
        variance[lone.columns] *= structure.sizes[lone.columns] / self._lone_curvature**2
        for block, invert in self._dense:
            # A block leaves out free columns: they may as well be 0 in a determined sum.
            terms = sums[block.columns].tocoo()
            wanted, position = np.unique(terms.col, return_inverse=True)
            right = np.zeros((len(block.columns), len(wanted)))
            right[terms.row, position] = terms.data
            inverse = invert(right)
            variance[wanted] = (inverse * (block.gram(spread).toarray() @ inverse)).sum(axis=0)
        for block in structure.simulated_blocks():
            terms = sums[block.columns]
            wanted = np.unique(terms.indices)
            errors = terms.T.tocsr()[wanted] @ self._simulated_errors(block, noise)
            variance[wanted] = (errors**2).mean(axis=1)
        return np.where(structure.summed, np.maximum(variance, 0)[structure.leader], np.nan)

    def smallest_eigenvalue(self) -> float:
        """The smallest nonzero eigenvalue of A'WA, by inverse iteration; NaN if too large."""
        if len(self._large.rows) or not len(self.weights):
            return np.nan
        if not self._factored:
            return float(self._lone_curvature.min())
        vector = self.structure.matrix.T @ np.random.default_rng(0).normal(size=len(self.weights))
        growth = 0.0
        for _ in range(100):
            vector = self._invert(vector / np.linalg.norm(vector))
            growth, before = float(np.linalg.norm(vector)), growth
            if growth - before < 1e-5 * growth:
                break
        return 1 / growth

    def _invert(self, right: Floats) -> Floats:
        """(A'WA)⁺ on a combination of rows, leaving out the large part."""
        solution = np.zeros(len(right))
        solution[self._lone.columns] = right[self._lone.columns] / self._lone_curvature
        for block, invert in self._factored:
            solution[block.columns] = invert(right[block.columns])
        return self._shortest(solution)

    def _simulated_errors(self, block: Block, noise: Floats) -> Floats:
        """What some draws of the noise do to the block's columns; NaN if that is too much work."""
        unknown = np.full((len(block.columns), 1), np.nan)
        if block is self._large and not self.converged:
            return unknown
        root = np.sqrt(self.weights[block.rows])
        draws = np.random.default_rng(0).standard_normal((len(root), _NOISE_DRAWS))
        draws *= (root * np.sqrt(noise[block.rows]))[:, None]
        if block is self._sparse:
            return self._sparse_inverse(block.matrix.T @ (root[:, None] * draws))
        errors, converged = least_squares(self._large_matrix, draws, 4 * _SOLVE_WORK)
        return errors if converged else unknown
