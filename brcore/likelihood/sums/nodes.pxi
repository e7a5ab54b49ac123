# A rule for integrals over a gamma variable g of mean 1 and variance beta:  E[f(g)] = sum over n of weight(n) f(g(n)).
#
# With r = 1/beta and u = r g, a power g^Z turns the density into that of Gamma(r + Z) in u. Each of those has a
# standard deviation of 1/2 in the root of u, so one trapezoid rule, even in that root, integrates them all to 1e-13.
# It therefore does the same for any polynomial with positive coefficients, however many peaks the integrand has. Near
# u = 0 the grid bends, and runs out double-exponentially in log u.
#
# The log density is -r D(g) plus a constant, with D = g - 1 - log g. The weights are normalised numerically, and so
# are their derivatives in beta.

from libc.math cimport ceil, exp, expm1, fabs, log, log1p, sqrt

from brcore.likelihood.sums.evaluation cimport Evaluation, Nodes
from brcore.support.loops cimport whole_vectors
from brcore.support.workspace cimport take

cdef enum:
    LOG_SERIES_TERMS = 10

# The grid is root = SPACING / STEP * log(1 + exp(t - BEND * exp(-t))), for t in multiples of STEP.
cdef double SPACING = 0.39, STEP = 0.24, BEND = 0.3
# What the rule loses at that spacing, in logs. It goes with the inverse square of the spacing.
cdef double SPACING_DEPTH = 32
# Above this r the bend is out of reach, and nodes are placed from the mean, so that a huge r costs no digits.
cdef double STRAIGHT_SIZE = 100
# Above this r the derivatives in beta are small differences, and the grid is this much finer for them.
cdef double FINE_SIZE = 20, FINE = 0.87
# The grid ends where the density has fallen this far in logs, and this far beyond the root of r + Z.
cdef double LEFT_DEPTH = 46, RIGHT_REACH = 6.5
# Below this, d - log(1 + d) is taken from its series.
cdef double SMALL_OFFSET = 0.02
# Below this, log(1 + exp(v)) is exp(v) to the last bit.
cdef double FAR_LEFT = -37

ctypedef struct Node:
    double log_value, gap, log_width  # log g, D(g), and the log of the node's share of log g


cdef Node _straight_node(double offset) noexcept nogil:
    """The node at g = (1 + offset)^2."""
    cdef double log_root = log1p(offset), rest = offset - log_root
    cdef int n
    if fabs(offset) < SMALL_OFFSET:
        rest = 0
        for n in range(LOG_SERIES_TERMS + 1, 1, -1):
            rest = 1.0 / n - offset * rest
        rest *= offset * offset
    return Node(2 * log_root, offset * offset + 2 * rest, -log_root)


cdef Node _bent_node(double t, double size) noexcept nogil:
    cdef double pull = BEND * exp(-t), v = t - pull, log_root = v, log_width = log1p(pull), rest
    if v > FAR_LEFT:
        rest = log1p(exp(-fabs(v)))
        log_root = log(max(v, 0) + rest)
        log_width += min(v, 0) - rest - log_root
    cdef double log_value = 2 * log_root + log(SPACING * SPACING / (STEP * STEP * size))
    return Node(log_value, expm1(log_value) - log_value, log_width)


cdef inline Node _node(const Nodes* nodes, int n) noexcept nogil:
    """Node 0 is at the mean on a straight grid, and at t = 0 on a bent one."""
    if nodes.size > STRAIGHT_SIZE:
        return _straight_node(n * nodes.spacing / sqrt(nodes.size))
    return _bent_node(n * STEP * nodes.spacing / SPACING, nodes.size)


cdef inline double node_position(const Nodes* nodes, double total) noexcept nogil:
    """Where on the grid u = r + total, as if it had no bend."""
    return nodes.centre + total / ((sqrt(nodes.size + total) + sqrt(nodes.size)) * nodes.spacing)


cdef inline int nodes_needed(const Nodes* nodes, int total) noexcept nogil:
    """How many nodes serve every power up to `total`."""
    return whole_vectors(<int>ceil(node_position(nodes, total) + RIGHT_REACH / nodes.spacing))


cdef void _normalise(Nodes* nodes, int count) noexcept nogil:
    cdef double mass = 0, mean = 0, square = 0, weight
    cdef int n
    for n in range(count):
        weight = exp(nodes.log_weights[n])
        mass += weight
        mean += weight * nodes.drops[n]
    mean /= mass
    for n in range(count):
        square += exp(nodes.log_weights[n]) * (nodes.drops[n] - mean) * (nodes.drops[n] - mean)
    nodes.mean_drop, nodes.drop_variance = mean, square / mass
    mass = log(mass)
    for n in range(nodes.count):
        nodes.log_weights[n] -= mass


cdef bint tabulate_nodes(Evaluation* state) noexcept nogil:
    """Fill in the state's nodes. Returns False if memory runs out."""
    cdef Nodes* nodes = &state.nodes
    cdef double size = 1 / state.innovation.shared.beta
    cdef int first = 0, n
    cdef Node node
    nodes.size, nodes.spacing = size, SPACING * FINE if state.order and size > FINE_SIZE else SPACING
    nodes.spacing /= sqrt(1 - max(state.family.slack - 2 * log(max(size / FINE_SIZE, 1)), 0) / SPACING_DEPTH)
    nodes.centre = 0 if size > STRAIGHT_SIZE else sqrt(size) / nodes.spacing
    node = _node(nodes, first)
    while node.log_value > 0 or size * node.gap < LEFT_DEPTH:
        first -= 1
        node = _node(nodes, first)
    nodes.centre -= first
    nodes.count = nodes_needed(nodes, state.cohort.most_total)
    nodes.values = take(&state.space.arena, 4 * nodes.count)
    if not nodes.values:
        return False
    nodes.logs, nodes.drops = nodes.values + nodes.count, nodes.values + 2 * nodes.count
    nodes.log_weights = nodes.values + 3 * nodes.count
    for n in range(nodes.count):
        node = _node(nodes, first + n)
        nodes.values[n], nodes.logs[n], nodes.drops[n] = exp(node.log_value), node.log_value, size * node.gap
        nodes.log_weights[n] = node.log_width - nodes.drops[n]
    _normalise(nodes, nodes_needed(nodes, 0))
    return True
