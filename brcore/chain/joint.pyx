"""Two series' truncated chain, in factors: survivors by one matrix on each side, then the innovations.

A state is a matrix of weights on the nodes of both axes. In `ExactSteps` every count is a node, and the innovations are
a convolution. In `FactoredSteps` the survivors are held in the few directions that the thinnings can produce, and the
innovation table is split into a few products. `choose_steps` chooses.
"""

from functools import cached_property

import numpy as np

from cpython.exc cimport PyErr_CheckSignals

from brcore.chain.convolution import DIRECT_CELLS, Convolver
from brcore.chain.grid import Unresolved
from brcore.chain.low_rank import split
from brcore.chain.marginal import MAX_ENTRIES, Axis, TooLarge, spread
from brcore.chain.shared_total import add_shared_total
from brcore.chain.shifted import shifted_factors
from brcore.chain.window import interpolated_window, is_cheaper

DENSE_CELLS = 160_000
DENSE_BOUND = 600
MAX_NODES = 4000
# Nodes and innovations with less weight than these are left out.
LEAST_REACH = 1e-19
LEAST_INNOVATION = 1e-20
# Up to this many totals, Horner's rule is quicker than a Fourier transform. If one series' share of them is below
# the second, the table is so thin that adding it directly is quicker still.
MOST_TOTALS, LEAST_SHARE = 150, 0.02
# On small grids, factors pay from this many steps with the same laws and from this bound on. Up to this l, rows have a
# low rank.
FEWEST_STEPS, LEAST_BOUND, LOW_RANK_L = 5, 160, 20


def is_small(tops):
    return (tops[0] + 1) * (tops[1] + 1) <= DENSE_CELLS and max(tops) <= DENSE_BOUND


def _dense(matrix):
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _on_every_count(axis):
    return axis if axis.exact_upto >= axis.top else Axis(axis.thinnings, axis.innovations, axis.top, axis.top)


def _split_table(table):
    """For each series, the first innovation that matters, and the table's factors from there on."""
    firsts = [int(np.argmax(table.sum(axis=1 - j) > LEAST_INNOVATION)) if table.size else 0 for j in (0, 1)]
    return firsts, split(table[firsts[0]:, firsts[1]:])


class _SharedTotal:
    """A `Convolver` for innovations that share out one total."""

    def __init__(self, totals, p, q):
        self.law = totals, p, q

    def __call__(self, values):
        return add_shared_total(values, *self.law)

    def of_product(self, first, second):
        return self(np.outer(first, second))


def _convolver(tables, index, shape):
    shared = tables.shared_total(index)
    if shared is not None and len(shared[0]) <= MOST_TOTALS and min(shared[1:]) >= LEAST_SHARE:
        return _SharedTotal(*shared)
    return Convolver(tables(index), shape)


class ExactSteps:
    """Steps on every count.

    `tables(index)` is an innovation's joint pmf from (0, 0), and `tables.shared_total(index)` its form for
    `add_shared_total`, or None.
    """

    on_counts = True

    def __init__(self, axes, tables):
        self.axes = [_on_every_count(axis) for axis in axes]
        self.tables, self.shape = tables, tuple(axis.size for axis in self.axes)
        self.nodes = [axis.grid.nodes for axis in self.axes]
        self.thin = [axis.thin for axis in self.axes]
        self._convolver = None, None

    def enter(self, j, survivors):
        """Survivors' weights on the nodes, in the coordinates that the steps use."""
        return survivors

    def _convolver_for(self, index):
        known, convolver = self._convolver
        if known != index:
            convolver = _convolver(self.tables, index, self.shape)
            self._convolver = index, convolver
        return convolver

    def innovate(self, survivors, index):
        return self._convolver_for(index)(survivors)

    def begin(self, entries, index):
        """The weights after the first step, whose survivors are independent."""
        return self._convolver_for(index).of_product(*entries)

    def advance(self, survivors, index, regime):
        """The next step's survivors, after this step's innovations."""
        return self.thin[0][regime].T @ self.innovate(survivors, index) @ self.thin[1][regime]

    def on_axis(self, j, weights):
        return weights

    def alone(self, j):
        """One series' own step, from survivors to survivors, and the mass of each survivor coordinate."""
        return self.axes[j].innovate(0) @ self.thin[j][0], np.ones(self.shape[j])


class FactoredSteps:
    """Steps on the nodes that carry weight.

    For each series, `reaches` has the size of each node's weights, or None for all nodes. `entries` has the first
    step's survivors on the nodes, or None: a count above the bound has a row outside the span of the others.
    """

    on_counts = False

    def __init__(self, axes, tables, reaches, entries):
        self.axes, self.tables = axes, tables
        self.kept, self.nodes, self.bases, self.thin = [], [], [], []
        for axis, reach, entry in zip(axes, reaches, entries):
            if reach is None:
                used = np.arange(axis.size)
            else:
                used = np.append(np.flatnonzero(reach > LEAST_REACH), reach.argmax())
            kept = slice(int(used.min()), int(used.max()) + 1)
            if kept.stop - kept.start > MAX_NODES:
                raise TooLarge
            matrices = [_dense(matrix[kept, kept]) for matrix in axis.thin]
            rows = np.vstack(matrices + ([] if entry is None else [entry[kept]]))
            basis = np.ascontiguousarray(np.linalg.qr(split(rows.T)[0].T)[0].T)
            self.kept.append(kept)
            self.nodes.append(axis.grid.nodes[kept])
            self.bases.append(basis)
            self.thin.append([matrix @ basis.T for matrix in matrices])
        self._factors = self._spreaders = self._cycle = None, None

    def enter(self, j, survivors):
        return self.bases[j] @ survivors[self.kept[j]]

    def _table_factors(self, index):
        if self._factors[0] != index:
            self._factors = index, _split_table(self.tables(index))
        return self._factors[1]

    def spreaders(self, index):
        """For each series, the weight that a node gets from a coordinate of the survivors and an innovation factor."""
        if self._spreaders[0] != index:
            spreaders = []
            for axis, kept, basis, first, factors in zip(self.axes, self.kept, self.bases, *self._table_factors(index)):
                if basis.size * len(factors) > MAX_ENTRIES:
                    raise TooLarge
                spreaders.append(shifted_factors(axis.grid, kept, basis, first, factors))
            self._spreaders = index, spreaders
        return self._spreaders[1]

    def innovate(self, survivors, index):
        return _sandwich(survivors, *self.spreaders(index))

    def on_axis(self, j, weights):
        return spread((self.kept[j].start, weights), self.axes[j].size)

    def alone(self, j):
        kept = self.kept[j]
        return self.bases[j] @ _dense(self.axes[j].innovate(0)[kept, kept]) @ self.thin[j][0], self.bases[j].sum(axis=1)

    def advance(self, survivors, index, regime):
        """The next step's survivors, after this step's innovations, without the far larger weights between."""
        if self._cycle[0] != (index, regime):
            sides = [np.tensordot(thin[regime].T, side, 1) for side, thin in zip(self.spreaders(index), self.thin)]
            self._cycle = (index, regime), sides
        return _sandwich(survivors, *self._cycle[1])

    def add_innovations(self, factors, index):
        """The joint pmf of survivors, given as factors, plus innovations."""
        shape = [stack.shape[1] for stack in factors]
        firsts, parts = self._table_factors(index)
        lengths = [first + part.shape[1] for first, part in zip(firsts, parts)]
        if is_cheaper(shape, lengths, len(factors[0]) * len(parts[0])):
            try:
                pmf = interpolated_window(factors, [spread(band, n) for band, n in zip(zip(firsts, parts), lengths)])
                return np.maximum(pmf, 0, out=pmf)
            except Unresolved:
                pass
        return _by_transform(factors, self.tables(index))


def _sandwich(middle, left, right):
    """The sum over q of left[:, :, q] @ middle @ right[:, :, q].T."""
    return left.reshape(len(left), -1) @ (middle @ right).reshape(len(right), -1).T


def _factors_beat_transforms(axes, repeats):
    """On a small grid. Few innovations are added directly, which is quick and keeps the tails' digits."""
    if repeats < FEWEST_STEPS or min([axis.top for axis in axes]) < LEAST_BOUND:
        return False
    if not all([law.name == "beta-nb" and law.l <= LOW_RANK_L for axis in axes for law in axis.thinnings]):
        return False
    likely = [np.count_nonzero(axis.innovations[0][1] > LEAST_INNOVATION) for axis in axes]
    return likely[0] * likely[1] > 2 * DIRECT_CELLS


def choose_steps(axes, tables, reaches, start=None, repeats=0):
    """`start` is the first step's regime and counts, if there is one, and `repeats` the steps with the same laws."""
    if is_small([axis.top for axis in axes]):
        if not _factors_beat_transforms(axes, repeats):
            return ExactSteps(axes, tables)
        axes = [_on_every_count(axis) for axis in axes]
    return FactoredSteps(axes, tables, reaches, (None, None) if start is None else _entries(axes, *start))


def _entries(axes, regime, given):
    return [axis.first_weights(regime, last) for axis, last in zip(axes, given)]


def survivor_factors(steps, parts, upto):
    """Stacks of rows over counts whose product is the survivors' joint pmf, from the weights of each regime."""
    stacks = [[], []]
    for regime, weights in parts.items():
        for j, factor in enumerate(split(weights)):
            stacks[j].append(steps.axes[j].survivors(regime, steps.on_axis(j, factor), upto[j]))
    return np.vstack(stacks[0]), np.vstack(stacks[1])


def _by_transform(factors, table):
    survivors = factors[0].T @ factors[1]
    return np.maximum(Convolver(table, survivors.shape)(survivors), 0)


def sum_of_factors(factors):
    """The pmf of the survivors' total."""
    from scipy import fft

    count = factors[0].shape[1] + factors[1].shape[1] - 1
    size = fft.next_fast_len(count, real=True)
    spectrum = sum(fft.rfft(left, size) * fft.rfft(right, size) for left, right in zip(*factors))
    return np.maximum(fft.irfft(spectrum, size)[:count], 0)


class JointPath:
    """Two series' forecast. A step of `schedule` whose regime is None takes it from `is_high(x1, x2)`."""

    def __init__(self, axes, tables, given, schedule, reaches=(None, None), is_high=None):
        self.axes, self.tables, self.schedule, self.reaches, self.is_high = axes, tables, schedule, reaches, is_high
        self.start = schedule[0][0], given
        self._latest = None

    @cached_property
    def steps(self):
        repeats = len(self.schedule) if len(set(self.schedule)) == 1 else 0
        return choose_steps(self.axes, self.tables, self.reaches, self.start, repeats)

    @cached_property
    def high(self):
        return self.is_high(self.steps.nodes[0][:, None], self.steps.nodes[1])

    def parts(self, step):
        """The weights that a step after the first starts from, by regime."""
        return self._by_regime(self.weights(step - 1), self.schedule[step][0])

    def _by_regime(self, weights, regime):
        if regime is None:
            return {0: np.where(self.high, 0, weights), 1: np.where(self.high, weights, 0)}
        return {regime: weights}

    def weights(self, step):
        """The weights after a step. Only the latest are kept, so going through the steps in order is cheapest."""
        steps = self.steps
        if self._latest is None or self._latest[0] > step:
            entries = _entries(steps.axes, *self.start)
            survivors = np.outer(steps.enter(0, entries[0]), steps.enter(1, entries[1]))
            self._latest = 0, survivors, steps.begin(entries, self.schedule[0][1]) if steps.on_counts else None
        at, survivors, weights = self._latest
        while at < step:
            PyErr_CheckSignals()
            innovation, regime = self.schedule[at][1], self.schedule[at + 1][0]
            if weights is None and regime is not None:
                survivors = steps.advance(survivors, innovation, regime)
            else:
                parts = self._by_regime(steps.innovate(survivors, innovation) if weights is None else weights, regime)
                survivors = sum([steps.thin[0][each].T @ part @ steps.thin[1][each] for each, part in parts.items()])
            at, weights = at + 1, None
        if weights is None:
            weights = steps.innovate(survivors, self.schedule[at][1])
        self._latest = at, survivors, weights
        return weights

    def factors(self, step, upto):
        if step == 0:
            regime, given = self.start
            return [axis.first_survivors(regime, last, most)[None] for axis, last, most in zip(self.axes, given, upto)]
        return survivor_factors(self.steps, self.parts(step), upto)

    def window(self, step, upto):
        """The joint pmf on 0..upto[0] x 0..upto[1]."""
        if is_small([axis.top for axis in self.axes]):
            if step == 0:
                innovations = _convolver(self.tables, self.schedule[0][1], [most + 1 for most in upto])
                return innovations.of_product(*[rows[0] for rows in self.factors(0, upto)])
            return np.maximum(self.weights(step)[:upto[0] + 1, :upto[1] + 1], 0)
        if step == 0:
            return _by_transform(self.factors(0, upto), self.tables(self.schedule[0][1]))
        return self.steps.add_innovations(self.factors(step, upto), self.schedule[step][1])
