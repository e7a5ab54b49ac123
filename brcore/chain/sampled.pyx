"""Beta-nb's survivor rows from a few samples each: thin[i, n] = sum over q of p(k_q | node i) sum over k of S_q L_n.

Beyond its first counts, the head, a row is smooth in k too. So on each of some geometric pieces it is a polynomial,
the sum of p(k_q | x) S_q(k) over Chebyshev's points k_q. Its product with one of the grid's polynomials L_n is summed
over the counts exactly, by Euler and Maclaurin's formula.

The cost grows with log(M) squared, and not with M. Each row's last Chebyshev coefficients show whether the samples
hold it. If not, `Unresolved` is raised.
"""

from bisect import bisect_right
from math import ceil, log, sqrt

import numpy as np

from brcore.chain.grid import GROWTH, NARROWEST, NODES, Unresolved
from brcore.chain.loops import chebyshev, lagrange
from brcore.laws.bands import beta_nb_at, beta_nb_head

SAMPLES = 32
# What a row's last two coefficients may come to, summed over the counts.
ALLOWED_ERROR = 1e-13
# Across a piece, a row falls by at most the exponential of this, so that small probabilities keep their digits.
LARGEST_FALL = 20
# Rows are followed down to exp(-DEPTH), about where bands are cut.
DEPTH = 80
# Between these, m and l lose no digits in the samples' formula.
SMALLEST_M, LARGEST_PARAMETER = 1e-4, 1e6
# A sample costs about as much as this many counts of a band. Beyond MAX_COLUMNS, rows are narrow enough for bands.
SAMPLE_COST, MAX_COLUMNS = 3, 4000
# A rule with so many points is exact for a sample's polynomial times a node's.
RULE_POINTS = SAMPLES + NODES
# Up to this many counts are summed one by one, as the rule's terms would cancel.
FEW_COUNTS = 160
COUNTS_AT_ONCE = 2048


def _chebyshev_points(count):
    """The points, and the matrix that takes a row of values there to a polynomial's coefficients."""
    points = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return points, np.linalg.inv(chebyshev(points, count))


def _euler_maclaurin(count):
    """Row j, times h^(j - 1), is the jth term in the sum of each of Chebyshev's polynomials from -1 to 1 by steps h."""
    inverse_factorials = 1 / np.cumprod(np.arange(1.0, count + 1))
    bernoulli = np.ones(count)  # each over its index's factorial
    for j in range(1, count):
        bernoulli[j] = -bernoulli[:j] @ inverse_factorials[j:0:-1]
    degrees, orders = np.arange(0.0, count, 2), np.arange(count - 2.0)[:, None]
    derivatives = np.cumprod((degrees ** 2 - orders ** 2) / (2 * orders + 1), axis=0)  # at 1, from the first on
    # Odd polynomials sum to 0. The even ones have their integral, half of each end, and a term for each odd derivative.
    terms = np.zeros((count, count))
    terms[0, ::2], terms[1, ::2] = 2 / (1 - degrees ** 2), 1
    terms[2::2, ::2] = 2 * bernoulli[2::2, None] * derivatives[::2]
    return terms


_POINTS, _TO_COEFFICIENTS = _chebyshev_points(SAMPLES)
_RULE_POINTS, _RULE_TO_COEFFICIENTS = _chebyshev_points(RULE_POINTS)
_RULE_TERMS = _euler_maclaurin(RULE_POINTS) @ _RULE_TO_COEFFICIENTS.T


def piece_edges(law, top):
    """Where the head and each piece end, or None if sampling does not suit this thinning and bound."""
    m, l = law.coefficient, law.l
    if law.name != "beta-nb" or m < SMALLEST_M or max(m, l) > LARGEST_PARAMETER:
        return None
    # Against log k, a row rises with slope m and falls with slope l + 2, unless it has died out before that.
    precision = m * (l + 1) / (m + l + 1)
    slope = min(max(m, l + 2), DEPTH + sqrt(2 * DEPTH * precision))
    log_width = min(log(GROWTH), LARGEST_FALL / slope)
    head = max(NARROWEST, ceil(SAMPLES / log_width))
    pieces = ceil(log((top + 1) / head) / log_width)
    if pieces < 1 or head + pieces * SAMPLES > min(top / SAMPLE_COST, MAX_COLUMNS):
        return None
    return [round(head * ((top + 1) / head) ** (piece / pieces)) for piece in range(pieces + 1)]


def _summing_rule(count):
    """Points and weights that sum a polynomial over 0..count - 1."""
    if count <= FEW_COUNTS:
        return np.arange(count), np.ones(count)
    step = 2.0 / (count - 1)
    return (_RULE_POINTS + 1) / step, np.power(step, np.arange(-1.0, RULE_POINTS - 1)) @ _RULE_TERMS


class SampledRows:
    """A beta-nb thinning's rows on 0..edges[-1] - 1. A row's columns are the head, then each piece's samples."""

    def __init__(self, law, edges):
        self.law, self.edges, self.head = law, edges, edges[0]
        starts, self._widths = np.array(edges[:-1]), np.diff(edges)
        self._points = (starts[:, None] + (self._widths[:, None] - 1) * (1 + _POINTS) / 2).ravel()
        # Roughly how many counts each column stands for.
        shares = np.pi / (2 * SAMPLES) * np.sqrt(1 - _POINTS ** 2)
        self._spans = np.append(np.ones(self.head), np.outer(self._widths, shares))
        self._checked = {}
        self._rows = self._blocks = None

    def _sample(self, counts):
        """The rows of some counts, and the largest error of any."""
        m, l = self.law.coefficient, self.law.l
        samples = beta_nb_at(m, l, counts, self._points)
        last = np.abs(samples.reshape(-1, SAMPLES) @ _TO_COEFFICIENTS[:, -2:]).reshape(len(counts), -1)
        error = (last @ self._widths.repeat(2)).max()
        if not error <= ALLOWED_ERROR:
            raise Unresolved
        return np.hstack([beta_nb_head(m, l, counts, self.head), samples]), error

    def misfit(self, nodes, probes, weights):
        """The largest L1 error of the probes' rows, when `weights` interpolate them from the nodes'."""
        rows, error = self._sample(np.concatenate([nodes, probes]))
        # A half of a panel that fails starts where it did, and takes its place here.
        self._checked[int(nodes[0])] = int(nodes[-1]), rows[:NODES]
        return error + (np.abs(weights @ rows[:NODES] - rows[NODES:]) @ self._spans).max()

    def _node_rows(self, grid):
        if self._rows is None:
            blocks = []
            for panel, start in enumerate(grid.starts[:-1]):
                nodes = grid.panel_nodes(panel)
                last, rows = self._checked.get(start, (None, None))
                blocks.append(rows if last == nodes[-1] else self._sample(nodes)[0])
            self._rows, self._checked = np.vstack(blocks), {}
        return self._rows

    def _columns(self, piece):
        return slice(self.head + piece * SAMPLES, self.head + (piece + 1) * SAMPLES)

    def _scaled(self, piece, counts):
        """Counts as points from -1 to 1 across a piece."""
        start, stop = self.edges[piece], self.edges[piece + 1]
        return (counts - start) * (2 / (stop - 1 - start)) - 1

    def _overlaps(self, grid):
        """For each overlap of a piece and a panel: its columns, its nodes, and the sums of S_q L_n over it."""
        cuts = sorted({*self.edges, *[start for start in grid.starts if start > self.head]})
        for low, high in zip(cuts, cuts[1:]):
            piece, panel = bisect_right(self.edges, low) - 1, bisect_right(grid.starts, low) - 1
            at = grid.offsets[panel]
            if grid.keeps_every_count(panel):
                at += low - grid.starts[panel]
                sums = lagrange(_POINTS, self._scaled(piece, np.arange(low, high))).T
            else:
                points, weights = _summing_rule(high - low)
                of_nodes = lagrange(grid.panel_nodes(panel) - low, points)
                sums = (lagrange(_POINTS, self._scaled(piece, low + points)).T * weights) @ of_nodes
            yield self._columns(piece), slice(at, at + sums.shape[1]), sums

    def _project(self, grid, rows):
        if self._blocks is None:
            self._blocks = list(self._overlaps(grid))
        out = np.zeros((len(rows), len(grid.nodes)))
        head = grid.project(0, rows[:, :self.head])[1]
        out[:, :head.shape[1]] = head
        for columns, nodes, sums in self._blocks:
            out[:, nodes] += rows[:, columns] @ sums
        return out

    def on_grid(self, grid):
        """The nodes' rows as weights on the nodes, in one band."""
        return [(0, self._project(grid, self._node_rows(grid)))]

    def row_on_grid(self, grid, given):
        """The same for one count, which may lie above the bound."""
        return 0, self._project(grid, self._sample([given])[0])[0]

    def survivors(self, grid, weights, upto):
        """The survivors' pmf on 0..upto, for weights on the nodes along the last axis."""
        pieces = min(bisect_right(self.edges, upto), len(self.edges) - 1)
        mixed = weights @ self._node_rows(grid)[:, :self.head + pieces * SAMPLES]
        out = np.zeros(weights.shape[:-1] + (upto + 1,))
        out[..., :self.head] = mixed[..., :min(self.head, upto + 1)]
        for piece in range(pieces):
            coefficients = mixed[..., self._columns(piece)] @ _TO_COEFFICIENTS
            end = min(self.edges[piece + 1], upto + 1)
            for low in range(self.edges[piece], end, COUNTS_AT_ONCE):
                high = min(low + COUNTS_AT_ONCE, end)
                out[..., low:high] = coefficients @ chebyshev(self._scaled(piece, np.arange(low, high, 1.0)), SAMPLES)
        return out
