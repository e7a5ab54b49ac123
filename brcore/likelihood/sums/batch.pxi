# The paired sum's value for a batch, with a parameter vector in each lane of the processor's vectors.
#
# The lanes share all the index work, and no loop is padded to a whole vector of counts. A lane that underflow or
# overflow may have touched gives NaN, and is then evaluated alone.

from libc.float cimport DBL_MAX
from libc.math cimport NAN

from brcore.laws cimport innovation as innovations, thinning as thinnings
from brcore.laws.innovation cimport BY_TOTAL, Factor, Innovation, Means
from brcore.laws.thinning cimport Thinning
from brcore.likelihood.sums.cohort cimport Cohort, Pairing, Side
from brcore.likelihood.sums.evaluation cimport Laws
from brcore.likelihood.sums.family cimport Family
from brcore.support.loops cimport MOST_LANES, BatchJob, BatchLane, Loops
from brcore.support.workspace cimport Arena, Mark, release, take

# A table with a smaller entry may have lost digits.
cdef double LEAST_FACTOR = 1e-290
cdef int MOST_IN_LANES = 200000


cdef bint takes_lanes(const Family* family, const Cohort* cohort) noexcept nogil:
    """The lanes do not look for Ctrl-C, so they take no cohort of more than a moment's work."""
    return family.innovation.coupling == BY_TOTAL and cohort.pairing.count == cohort.count <= MOST_IN_LANES


cdef double _fill_lane(
    BatchLane* lane, const Family* family, const Pairing* pairing, const Laws* laws, const double* mu
) noexcept nogil:
    """Returns the log of the norm."""
    cdef double log_scales[2]
    cdef double scales[2]
    cdef Factor own[2]
    cdef Innovation innovation
    cdef Thinning law
    cdef const Side* side
    cdef int i
    log_scales[0] = log_scales[1] = 0
    scales[0] = scales[1] = 1
    cdef Means means = Means(rows=1, stride=1, values=<double*>mu, log_scales=&log_scales[0], scales=&scales[0])
    innovation.own = own
    innovations.set_dependence(&innovation, &family.innovation, laws.dependence, 0)
    innovations.set_means(&innovation, &family.innovation, &means, 0, 0)
    cdef double tilt = tilt_of(innovation.shared.beta, pairing)
    lane.shared = innovations.term_ratios(&innovation.shared, 1 / tilt)
    for i in range(2):
        side = &pairing.inner if i else &pairing.outer
        set_side_law(&law, side, family, laws, 0)
        lane.series[i].survivors = thinnings.row_steps(&law)
        lane.series[i].innovations = innovations.term_ratios(own + max(side.series, 0), tilt)
        if side == &pairing.outer:
            lane.descent = descent_of(&law, innovation.shared.beta, tilt, own[max(side.series, 0)].rate * tilt)
    return innovation.log_norm


cdef bint add_lanes(
    double* values, const Family* family, const Cohort* cohort, const Laws* laws, const double** means,
    const Loops* loops, Arena* arena
) noexcept nogil:
    """Add a cohort's log-likelihood under each lane's laws and means, or NaN. Returns False if memory runs out."""
    cdef const Pairing* pairing = &cohort.pairing
    cdef BatchLane lanes[MOST_LANES]
    cdef double log_norms[MOST_LANES]
    cdef const BatchLane* lane
    cdef BatchJob job
    cdef Mark mark = arena.top
    cdef int i
    for i in range(loops.width):
        log_norms[i] = _fill_lane(lanes + i, family, pairing, laws + i, means[i])
    job.lanes, job.groups, job.group_count = lanes, pairing.group, pairing.groups
    job.members, job.weights, job.reach = pairing.member, pairing.weights, pairing.reach
    job.direction = 1 if family.thinning == thinnings.BINOMIAL else -1
    job.last[:] = [pairing.outer.rows[pairing.outer.count - 1].count, pairing.inner.rows[pairing.inner.count - 1].count]
    job.most[:] = [pairing.outer.most, pairing.inner.most]
    job.scratch = take(
        arena, loops.width * (4 * job.reach + 2 * (job.last[0] + job.last[1]) + 3 * (job.most[0] + job.most[1]) + 12)
    )
    if not job.scratch:
        return False
    loops.sweep_batch(&job)
    release(arena, mark)
    for i in range(loops.width):
        lane = lanes + i
        if lane.least_factor > LEAST_FACTOR and lane.least_sum >= TRUSTED * lane.largest and lane.total <= DBL_MAX:
            values[i] += lane.value + pairing.weight * log_norms[i]
        else:
            values[i] = NAN
    return True
