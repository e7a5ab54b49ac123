"""Two series' truncated chain, in factors: survivors by one matrix on each side, then the innovations.

A state is a matrix of weights on the nodes of both axes. On small grids every count is a node, and the innovations are
a convolution. On large ones the survivors are held in the few directions that the thinnings can produce, and the
innovation table is split into a few products.
"""

import numpy as np

from brcore.chain.convolution import Convolver
from brcore.chain.marginal import MAX_ENTRIES, Axis, TooLarge, spread

DENSE_CELLS = 160_000
DENSE_BOUND = 600
MAX_NODES = 4000
# Directions below this share of the largest are rounding.
NEGLIGIBLE = 1e-14
# Nodes and innovations with less weight than these are left out.
LEAST_REACH = 1e-19
LEAST_INNOVATION = 1e-20
# Random combinations that first stand for a large matrix, and how many must prove needless for them to be trusted.
SKETCH, SKETCH_SPARE = 96, 12
# Nodes whose innovations are spread in one matrix product.
NODES_AT_ONCE = 32


def is_small(tops):
    return (tops[0] + 1) * (tops[1] + 1) <= DENSE_CELLS and max(tops) <= DENSE_BOUND


def _dense(matrix):
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _split(matrix):
    """Two short stacks of rows, with left.T @ right equal to the matrix to rounding."""
    if not matrix.size:
        return np.zeros((1, matrix.shape[0])), np.zeros((1, matrix.shape[1]))
    from scipy import linalg

    # A large matrix is first reduced to the span of a few random combinations of its columns, if that holds it.
    width = SKETCH
    while 4 * width < min(matrix.shape):
        span = np.linalg.qr(matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], width)))[0].T
        left, right = _split(span @ matrix)
        if len(left) < width - SKETCH_SPARE:
            return left @ span, right
        width *= 2
    # A pivoted QR finds the rank at a fraction of the cost of singular values.
    orthogonal, triangular, order = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
    sizes = np.abs(triangular.diagonal())
    rank = max(int(np.count_nonzero(sizes > NEGLIGIBLE * sizes[0])), 1)
    return np.ascontiguousarray(orthogonal[:, :rank].T), triangular[:rank, np.argsort(order)]


class ExactSteps:
    """Steps on every count. `tables(index)` is an innovation's joint pmf from (0, 0)."""

    def __init__(self, axes, tables):
        self.axes = [
            axis if axis.grid.exact else Axis(axis.thinnings, axis.innovations, axis.top, axis.top) for axis in axes
        ]
        self.tables, self.shape = tables, tuple(axis.size for axis in self.axes)
        self.nodes = [axis.grid.nodes for axis in self.axes]
        self.thin = [axis.thin for axis in self.axes]
        self._convolver = None, None

    def enter(self, j, survivors):
        return survivors

    def _convolver_for(self, index):
        known, convolver = self._convolver
        if known != index:
            convolver = Convolver(self.tables(index), self.shape)
            self._convolver = index, convolver
        return convolver

    def innovate(self, survivors, index):
        return self._convolver_for(index)(survivors)

    def begin(self, entries, index):
        return self._convolver_for(index).of_product(*entries)

    def on_axis(self, j, weights):
        return weights

    def alone(self, j):
        """One series' own step, from survivors to survivors, and the mass of each survivor coordinate."""
        return self.axes[j].innovate(0) @ self.thin[j][0], np.ones(self.shape[j])

    def cycle(self):
        """The step from survivors to survivors, as a function."""
        return lambda survivors: self.thin[0][0].T @ self.innovate(survivors, 0) @ self.thin[1][0]


class FactoredSteps:
    """Steps on the nodes that carry weight.

    For each series, `reaches` has the size of each node's weights, or None for all nodes. `entries` has the first
    step's survivors, or None, since a count above the bound has a row outside the span of the others.
    """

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
            basis = _split(np.vstack(matrices + ([] if entry is None else [axis.to_nodes(entry)[kept]])).T)[0]
            self.kept.append(kept)
            self.nodes.append(axis.grid.nodes[kept])
            self.bases.append(basis)
            self.thin.append([matrix @ basis.T for matrix in matrices])
        self._spreaders = None, None

    def enter(self, j, survivors):
        return self.bases[j] @ self.axes[j].to_nodes(survivors)[self.kept[j]]

    def _spreader(self, j, first, factors):
        """For each coordinate of the survivors and each factor of the innovation, the weights reached."""
        basis, kept, grid = self.bases[j], self.kept[j], self.axes[j].grid
        count = len(self.nodes[j])
        if len(basis) * len(factors) * count > MAX_ENTRIES:
            raise TooLarge
        out = np.zeros((len(basis), len(factors), count))
        for at in range(0, count, NODES_AT_ONCE):
            some = slice(at, at + NODES_AT_ONCE)
            bands = [grid.project(node + first, factors) for node in self.nodes[j][some].tolist()]
            reached = [(start, start + values.shape[1]) for start, values in bands if values.shape[1]] or [(0, 0)]
            low, high = min(start for start, _ in reached), min(max(stop for _, stop in reached), kept.stop)
            if high > max(low, kept.start):
                block = np.array([spread((max(start - low, 0), values), high - low) for start, values in bands])
                block = block[:, :, max(kept.start - low, 0):]
                out[:, :, max(low - kept.start, 0):high - kept.start] += np.tensordot(basis[:, some], block, 1)
        return out

    def spreaders(self, index):
        known, spreaders = self._spreaders
        if known != index:
            table = self.tables(index)
            firsts = [int(np.argmax(table.sum(axis=1 - j) > LEAST_INNOVATION)) if table.size else 0 for j in (0, 1)]
            factors = _split(table[firsts[0]:, firsts[1]:])
            spreaders = [self._spreader(j, firsts[j], factors[j]) for j in (0, 1)]
            self._spreaders = index, spreaders
        return spreaders

    def innovate(self, survivors, index):
        return _sandwich(survivors, *self.spreaders(index))

    def begin(self, entries, index):
        return self.innovate(np.outer(self.enter(0, entries[0]), self.enter(1, entries[1])), index)

    def on_axis(self, j, weights):
        return spread((self.kept[j].start, weights), self.axes[j].size)

    def alone(self, j):
        kept = self.kept[j]
        return self.bases[j] @ _dense(self.axes[j].innovate(0)[kept, kept]) @ self.thin[j][0], self.bases[j].sum(axis=1)

    def cycle(self):
        left, right = (np.tensordot(spreader, self.thin[j][0], 1) for j, spreader in enumerate(self.spreaders(0)))
        return lambda survivors: _sandwich(survivors, left, right)


def _sandwich(middle, left, right):
    """The sum over q of left[:, q].T @ middle @ right[:, q]."""
    pushed = middle @ right.reshape(len(right), -1)
    return left.reshape(-1, left.shape[2]).T @ pushed.reshape(-1, right.shape[2])


def choose_steps(axes, tables, reaches, entries=(None, None)):
    if is_small([axis.top for axis in axes]):
        return ExactSteps(axes, tables)
    return FactoredSteps(axes, tables, reaches, entries)


def survivor_factors(steps, parts, upto):
    """Stacks of rows over counts whose product is the survivors' joint pmf, from the weights of each regime."""
    stacks = [[], []]
    for regime, weights in parts.items():
        for j, factor in enumerate(_split(weights)):
            stacks[j].append(steps.axes[j].survivors(regime, steps.on_axis(j, factor), upto[j]))
    return np.vstack(stacks[0]), np.vstack(stacks[1])


def add_innovations(factors, table):
    """The joint pmf of survivors, given as factors, plus innovations."""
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
        self.schedule = schedule
        self.entries = [axis.first_survivors(schedule[0][0], last, axis.top) for axis, last in zip(axes, given)]
        self.steps = steps = choose_steps(axes, tables, reaches, self.entries)
        self.high = None if is_high is None else is_high(steps.nodes[0][:, None], steps.nodes[1])
        self._latest = None

    def parts(self, step):
        """The weights that a step after the first starts from, by regime."""
        return self._by_regime(self.weights(step - 1), self.schedule[step][0])

    def _by_regime(self, weights, regime):
        if regime is None:
            return {0: np.where(self.high, 0, weights), 1: np.where(self.high, weights, 0)}
        return {regime: weights}

    def weights(self, step):
        """The weights after a step. Only the latest are kept, so going through the steps in order is cheapest."""
        steps, latest = self.steps, self._latest
        if latest is None or latest[0] > step:
            latest = 0, steps.begin(self.entries, self.schedule[0][1])
        at, weights = latest
        while at < step:
            at += 1
            regime, innovation = self.schedule[at]
            parts = self._by_regime(weights, regime)
            survivors = sum(steps.thin[0][regime].T @ part @ steps.thin[1][regime] for regime, part in parts.items())
            weights = steps.innovate(survivors, innovation)
        self._latest = at, weights
        return weights

    def factors(self, step, upto):
        if step == 0:
            return [row[None, :most + 1] for row, most in zip(self.entries, upto)]
        return survivor_factors(self.steps, self.parts(step), upto)

    def window(self, step, upto):
        """The joint pmf on 0..upto[0] x 0..upto[1]."""
        if isinstance(self.steps, ExactSteps):
            return np.maximum(self.weights(step)[:upto[0] + 1, :upto[1] + 1], 0)
        return add_innovations(self.factors(step, upto), self.steps.tables(self.schedule[step][1]))
