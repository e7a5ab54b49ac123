"""Stationary laws of the truncated chain. Mass leaks past the bound, so each is a leading left eigenvector."""

from collections import deque

import numpy as np

from brcore.chain.convolution import add_band
from brcore.chain.joint import ExactSteps, add_innovations, choose_steps, survivor_factors

TOLERANCE = 1e-13
# Inverse iteration: shifts tried, solves with each, and plain steps afterwards.
MAX_SHIFTS, SOLVES, PLAIN_STEPS = 250, 12, 30
# Anderson's acceleration: iterations, and how many of the last it mixes.
MAX_ITERATIONS, MEMORY = 300, 16
MAX_DOUBLINGS = 30


class NotConverged(Exception):
    """The iteration did not settle."""


def _shifted_solver(step, shift):
    """A function that solves v @ (shift - step) = b."""
    from scipy import linalg, sparse
    from scipy.sparse.linalg import splu

    if isinstance(step, np.ndarray):
        factors = linalg.lu_factor(shift * np.eye(len(step)) - step.T, check_finite=False)
        return lambda vector: linalg.lu_solve(factors, vector, check_finite=False)
    return splu((shift * sparse.eye_array(step.shape[0]) - step.T).tocsc(), permc_spec="NATURAL").solve


class StationaryMarginal:
    """One series' law, by inverse iteration, whose speed does not depend on how slowly the chain mixes."""

    def __init__(self, axis):
        self.axis = axis
        step = axis.thin[0] @ axis.innovate(0)
        weights, shift = np.full(axis.size, 1 / axis.size), 1 + 1e-9
        if not (weights @ step).sum() > 1e-200:
            raise NotConverged("no probability stays within the bound")
        for _ in range(MAX_SHIFTS):
            solve = _shifted_solver(step, shift)
            for _ in range(SOLVES):
                weights = solve(weights)
                weights /= weights.sum()
                moved = weights @ step
                self.retained = float(moved.sum())
                residual = np.abs(moved - self.retained * weights).sum() / np.abs(moved).sum()
                if residual < TOLERANCE / 10:
                    break
            if residual < TOLERANCE:
                break
            # Much mass leaks, so the eigenvalue is far from 1. Move the shift most of the way to it.
            shift = self.retained + max(0.2 * abs(shift - self.retained), 1e-9 * self.retained)
        else:
            raise NotConverged(f"the residual is still {residual:.1e}")
        # Plain steps give the far tail's tiny weights their own digits.
        for _ in range(PLAIN_STEPS):
            weights = weights @ step
            weights /= weights.sum()
        self.weights = weights
        self.reach = np.abs(weights) + np.abs(weights @ axis.thin[0])
        survivors = axis.survivors(0, weights, axis.top)
        if survivors[survivors < 0].sum() < -1e-8 * survivors.sum():
            raise NotConverged("it found an eigenvector that is not a distribution")
        self.pmf = add_band(np.maximum(survivors, 0), axis.innovations[0])
        self.pmf /= self.pmf.sum()


def _doublings(step):
    """The powers 1, 2, 4, ... of a step scaled to an eigenvalue of 1, until it has mixed."""
    powers = [step]
    while len(powers) < MAX_DOUBLINGS:
        last = powers[-1]
        powers.append(last @ last)
        if np.abs(powers[-1] - last).max() < 1e-3 * np.abs(last).max() * min(1, 2.0 ** len(powers) / 1e3):
            break
    return powers


def _sum_over_time(residual, left, right):
    """The sum of what each number of independent steps makes of the residual, by Smith's doubling."""
    for k in range(max(len(left), len(right))):
        residual = residual + left[min(k, len(left) - 1)].T @ residual @ right[min(k, len(right) - 1)]
    return residual


class StationaryJoint:
    """Two series' law, by Anderson's acceleration of the power method.

    Each residual is first summed over all time under the chain of two independent series. That chain has the same slow
    directions, so the number of iterations stays small as alpha nears 1.
    """

    def __init__(self, marginals, tables):
        self.steps = steps = choose_steps([each.axis for each in marginals], tables, [each.reach for each in marginals])
        powers, masses, starts = [], [], []
        for j, marginal in enumerate(marginals):
            step, mass = steps.alone(j)
            start = steps.enter(j, marginal.axis.survivors(0, marginal.weights, marginal.axis.top))
            powers.append(_doublings(step / marginal.retained))
            masses.append(mass)
            starts.append(start / (start @ mass))
        self.weights = steps.innovate(self._solve(steps.cycle(), np.outer(*starts), masses, powers), 0)
        self.weights /= self.weights.sum()
        # One more step forms the pmf at every count, and loses a little mass on the way.
        self.retained = steps.innovate(steps.thin[0][0].T @ self.weights @ steps.thin[1][0], 0).sum()

    def factors(self, upto):
        return survivor_factors(self.steps, {0: self.weights / self.retained}, upto)

    def window(self, upto):
        """The joint pmf on 0..upto[0] x 0..upto[1]."""
        if isinstance(self.steps, ExactSteps):
            return np.maximum(self.weights[:upto[0] + 1, :upto[1] + 1], 0)
        return add_innovations(self.factors(upto), self.steps.tables(0))

    @staticmethod
    def _solve(cycle, independent, masses, powers):
        state, states, updates = independent, deque(maxlen=MEMORY), deque(maxlen=MEMORY)
        for _ in range(MAX_ITERATIONS):
            moved = cycle(state)
            residual = moved / (masses[0] @ moved @ masses[1]) - state
            size = np.linalg.norm(residual) / np.linalg.norm(state)
            if size < TOLERANCE:
                return state + residual
            update = _sum_over_time(residual, *powers)
            update -= independent * (masses[0] @ update @ masses[1])
            states.append((state + update).ravel())
            updates.append(update.ravel())
            state = state + update
            if len(states) > 1:
                mixture = np.linalg.lstsq(np.diff(updates, axis=0).T, update.ravel(), rcond=1e-12)[0]
                state = state - (mixture @ np.diff(states, axis=0)).reshape(state.shape)
        raise NotConverged(f"the residual is still {size:.1e}")
