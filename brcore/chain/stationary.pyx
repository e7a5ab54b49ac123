"""Stationary laws of the truncated chain. Mass leaks past the bound, so each is a leading left eigenvector."""

from collections import deque

import numpy as np

from brcore.chain.convolution import add_band
from brcore.chain.joint import choose_steps, survivor_factors

TOLERANCE = 1e-13
# Solves with one shift stop early only at this smaller residual.
EARLY_TOLERANCE = 1e-14
# Inverse iteration: shifts tried, solves with each, and plain steps afterwards.
MAX_SHIFTS, SOLVES, PLAIN_STEPS = 250, 12, 30
# Anderson's acceleration: iterations, and how many of the last it mixes.
MAX_ITERATIONS, MEMORY = 300, 16
MAX_DOUBLINGS = 30
# A shift stays this share above the eigenvalue at least, and each new one keeps this share of its distance from it.
LEAST_GAP, GAP_KEPT = 1e-9, 0.2
# A step that keeps less than this holds nothing.
LEAST_RETAINED = 1e-200
# More negative mass than this share is not rounding.
MOST_NEGATIVE = 1e-8
# A power has mixed once squaring moves it by this share. A short run, of under LONG_RUN steps, must move by less.
MIXED, LONG_RUN = 1e-3, 1e3
# Anderson's mixture ignores directions below this share of the largest.
LEAST_DIRECTION = 1e-12


class NotConverged(Exception):
    """The iteration did not settle."""


def _shifted_solver(step, shift):
    """A function that solves v @ (shift - step) = b."""
    if isinstance(step, np.ndarray):
        from scipy import linalg

        factors = linalg.lu_factor(shift * np.eye(len(step)) - step.T, check_finite=False)
        return lambda vector: linalg.lu_solve(factors, vector, check_finite=False)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    return splu((shift * sparse.eye_array(step.shape[0]) - step.T).tocsc(), permc_spec="NATURAL").solve


class StationaryMarginal:
    """One series' law, by inverse iteration, whose speed does not depend on how slowly the chain mixes."""

    def __init__(self, axis):
        self.axis = axis
        step = axis.thin[0] @ axis.innovate(0)
        weights, shift = np.full(axis.size, 1 / axis.size), 1 + LEAST_GAP
        if not (weights @ step).sum() > LEAST_RETAINED:
            raise NotConverged("no probability stays within the bound")
        for _ in range(MAX_SHIFTS):
            solve = _shifted_solver(step, shift)
            for _ in range(SOLVES):
                weights = solve(weights)
                weights /= weights.sum()
                moved = weights @ step
                self.retained = float(moved.sum())
                residual = np.abs(moved - self.retained * weights).sum() / np.abs(moved).sum()
                if residual < EARLY_TOLERANCE:
                    break
            if residual < TOLERANCE:
                break
            # Much mass leaks, so the eigenvalue is far from 1. Move the shift most of the way to it.
            shift = self.retained + max(GAP_KEPT * abs(shift - self.retained), LEAST_GAP * self.retained)
        else:
            raise NotConverged(f"the residual is still {residual:.1e}")
        # Plain steps give the far tail's tiny weights their own digits.
        for _ in range(PLAIN_STEPS):
            weights = weights @ step
            weights /= weights.sum()
        self.weights = weights
        self.reach = np.abs(weights) + np.abs(weights @ axis.thin[0])
        survivors = axis.survivors(0, weights, axis.top)
        if survivors[survivors < 0].sum() < -MOST_NEGATIVE * survivors.sum():
            raise NotConverged("it found an eigenvector that is not a distribution")
        self.pmf = add_band(np.maximum(survivors, 0), axis.innovations[0])
        self.pmf /= self.pmf.sum()


def _doublings(step):
    """The powers 1, 2, 4, ... of a step scaled to an eigenvalue of 1, until it has mixed."""
    powers = [step]
    while len(powers) < MAX_DOUBLINGS:
        last = powers[-1]
        powers.append(last @ last)
        if np.abs(powers[-1] - last).max() < MIXED * np.abs(last).max() * min(1, 2.0 ** len(powers) / LONG_RUN):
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
            axis, weights = marginal.axis, marginal.weights
            start = steps.enter(j, axis.survivors(0, weights, axis.top) if steps.on_counts else weights @ axis.thin[0])
            powers.append(_doublings(step / marginal.retained))
            masses.append(mass)
            starts.append(start / (start @ mass))
        self.weights = steps.innovate(self._solve(steps, np.outer(*starts), masses, powers), 0)
        self.weights /= self.weights.sum()
        # One more step forms the pmf at every count, and loses a little mass on the way.
        self.retained = steps.innovate(steps.thin[0][0].T @ self.weights @ steps.thin[1][0], 0).sum()

    def factors(self, upto):
        return survivor_factors(self.steps, {0: self.weights / self.retained}, upto)

    def window(self, upto):
        """The joint pmf on 0..upto[0] x 0..upto[1]."""
        if self.steps.on_counts:
            return np.maximum(self.weights[:upto[0] + 1, :upto[1] + 1], 0)
        return self.steps.add_innovations(self.factors(upto), 0)

    @staticmethod
    def _solve(steps, independent, masses, powers):
        state, states, updates = independent, deque(maxlen=MEMORY), deque(maxlen=MEMORY)
        for iteration in range(2 * MAX_ITERATIONS):
            moved = steps.advance(state, 0, 0)
            held = masses[0] @ moved @ masses[1]
            if not abs(held) > LEAST_RETAINED:
                raise NotConverged("no probability stays within the bounds")
            residual = moved / held - state
            size = np.linalg.norm(residual) / np.linalg.norm(state)
            if size < TOLERANCE:
                return state + residual
            if iteration >= MAX_ITERATIONS:  # the sum over time magnifies rounding, and plain steps do not
                state = state + residual
                continue
            update = _sum_over_time(residual, *powers)
            update -= independent * (masses[0] @ update @ masses[1])
            states.append((state + update).ravel())
            updates.append(update.ravel())
            state = state + update
            if len(states) > 1:
                mixture = np.linalg.lstsq(np.diff(updates, axis=0).T, update.ravel(), rcond=LEAST_DIRECTION)[0]
                state = state - (mixture @ np.diff(states, axis=0)).reshape(state.shape)
        raise NotConverged(f"the residual is still {size:.1e}")
