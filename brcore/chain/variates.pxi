# Gamma and Poisson variates, on a generator of their own. They take about a third of the time of NumPy's, which
# is what lets a forecast draw a million steps. Each is exact:
#
#     bits     xoshiro256++ (Blackman and Vigna, 2021), seeded from the caller's generator
#     normal   the ziggurat (Marsaglia and Tsang, 2000)
#     gamma    a cubed normal, by rejection (Marsaglia and Tsang, 2000)
#     Poisson  inversion for a small mean, and otherwise transformed rejection (Hörmann, 1993)

from libc.math cimport M_PI, copysign, exp, fabs, floor, lgamma, log, log1p, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from brcore.support.loops cimport LANES, POISSON_TERMS, Loops

cdef enum:
    LAYERS = 256
    BATCH = 128
    MOST_AT_ONCE = 128  # of the variates that are drawn in one call
    INVERTED_BELOW = 10  # the least mean for which the rejection method holds
    MOST_INVERTED = 100  # below that mean, a larger count is less likely than a uniform variate's last bit

# Where the tail of a ziggurat of 256 layers begins, and the area of each layer under exp(-x^2/2).
cdef double TAIL_START = 3.6541528853610088, LAYER_AREA = 0.00492867323397466
cdef double TO_UNIT = 2.0 ** -53

cdef double widths[LAYERS + 1]
cdef double heights[LAYERS + 1]
cdef double reciprocals[MOST_INVERTED + 1]
cdef double log_factorials[MOST_INVERTED + 1]

ctypedef struct Bits:
    uint64_t a, b, c, d

# Pairs of a normal and a uniform variate are made a batch at a time, while the generator's state stays in registers.
ctypedef struct Stream:
    Bits bits
    int used
    double normals[BATCH]
    double uniforms[BATCH]

ctypedef struct GammaLaw:
    double shape, centre, slope


cdef void fill_tables() noexcept:
    cdef int i
    widths[0], widths[1], widths[LAYERS] = LAYER_AREA / exp(-TAIL_START * TAIL_START / 2), TAIL_START, 0
    for i in range(1, LAYERS - 1):
        widths[i + 1] = sqrt(-2 * log(LAYER_AREA / widths[i] + exp(-widths[i] * widths[i] / 2)))
    for i in range(LAYERS + 1):
        heights[i] = exp(-widths[i] * widths[i] / 2)
    for i in range(MOST_INVERTED + 1):
        reciprocals[i], log_factorials[i] = 1.0 / max(i, 1), lgamma(i + 1)


cdef void seed_stream(Stream* stream, bitgen_t* source) noexcept nogil:
    stream.bits.a, stream.bits.b = source.next_uint64(source.state), source.next_uint64(source.state)
    stream.bits.c, stream.bits.d = source.next_uint64(source.state), source.next_uint64(source.state) | 1  # never all 0
    stream.used = BATCH


cdef inline uint64_t _rotated(uint64_t word, int places) noexcept nogil:
    return word << places | word >> (64 - places)


cdef inline uint64_t _word(Bits* bits) noexcept nogil:
    cdef uint64_t out = _rotated(bits.a + bits.d, 23) + bits.a, shifted = bits.b << 17
    bits.c ^= bits.a
    bits.d ^= bits.b
    bits.b ^= bits.c
    bits.a ^= bits.d
    bits.c ^= shifted
    bits.d = _rotated(bits.d, 45)
    return out


cdef inline double _uniform(Bits* bits) noexcept nogil:
    """Above 0 and below 1."""
    return <int64_t>(_word(bits) >> 11 | 1) * TO_UNIT


cdef inline double _across_layer(uint64_t word) noexcept nogil:
    """The low bits choose the layer, and the high ones a point on either side of 0."""
    return (<int64_t>word >> 10) * TO_UNIT * widths[word % LAYERS]


cdef double _normal_from(Bits* bits, uint64_t word) noexcept nogil:
    cdef int layer
    cdef double x, beyond
    while True:
        layer, x = word % LAYERS, _across_layer(word)
        if fabs(x) < widths[layer + 1]:
            return x
        while layer == 0:
            beyond = -log(_uniform(bits)) / TAIL_START
            if -2 * log(_uniform(bits)) > beyond * beyond:
                return copysign(TAIL_START + beyond, x)
        if heights[layer] + _uniform(bits) * (heights[layer + 1] - heights[layer]) < exp(-x * x / 2):
            return x
        word = _word(bits)


cdef void _refill(Stream* stream) noexcept nogil:
    cdef Bits bits = stream.bits
    cdef uint64_t words[BATCH]
    cdef int doubtful[BATCH]
    cdef int count = 0, i
    for i in range(BATCH):
        words[i], stream.uniforms[i] = _word(&bits), _uniform(&bits)
        stream.normals[i], doubtful[count] = _across_layer(words[i]), i
        count += not fabs(stream.normals[i]) < widths[words[i] % LAYERS + 1]
    stream.bits, stream.used = bits, 0
    for i in range(count):
        stream.normals[doubtful[i]] = _normal_from(&stream.bits, words[doubtful[i]])


cdef inline GammaLaw gamma_law(double shape) noexcept nogil:
    cdef double centre = (shape if shape >= 1 else shape + 1) - 1.0 / 3
    return GammaLaw(shape, centre, 1 / sqrt(9 * centre))


cdef bint _accepts_gamma(double step, double u, double centre) noexcept nogil:
    return step > -1 and log(u) < 3 * centre * (log1p(step) - step * (1 - step * (0.5 - step / 3)))


cdef inline double _pair(Stream* stream, double* uniform) noexcept nogil:
    """Returns a normal variate."""
    if stream.used == BATCH:
        _refill(stream)
    uniform[0] = stream.uniforms[stream.used]
    stream.used += 1
    return stream.normals[stream.used - 1]


cdef inline double quick_normal(Stream* stream) noexcept nogil:
    cdef double unused
    return _pair(stream, &unused)


cdef inline double cubed_normal(Stream* stream, const GammaLaw* law, double x, double u) noexcept nogil:
    """A gamma variate, from the normal `x` unless the uniform `u` rejects that. A shape below 1 is raised by 1."""
    cdef double step = law.slope * x
    # The chance of a rejection is at most x^4 / (108 centre (1 - |step|)), so most draws need no logs.
    while (1 - u) * 108 * law.centre * (1 - fabs(step)) <= (x * x) * (x * x):
        if _accepts_gamma(step, u, law.centre):
            break
        x = _pair(stream, &u)
        step = law.slope * x
    return law.centre * (1 + step) * (1 + step) * (1 + step)


cdef inline double quick_gamma(Stream* stream, const GammaLaw* law) noexcept nogil:
    cdef double u, x = _pair(stream, &u)
    cdef double value = cubed_normal(stream, law, x, u)
    if law.shape >= 1:
        return value
    return value * exp(log(_uniform(&stream.bits)) / law.shape) if law.shape > 0 else 0


cdef inline void _take_pairs(Stream* stream, double* normals, double* uniforms, int count) noexcept nogil:
    """At least one."""
    cdef int done = 0, taken
    while not done or done < count:
        if stream.used == BATCH:
            _refill(stream)
        taken = min(count - done, <int>BATCH - stream.used)
        memcpy(normals + done, stream.normals + stream.used, taken * sizeof(double))
        memcpy(uniforms + done, stream.uniforms + stream.used, taken * sizeof(double))
        done, stream.used = done + taken, stream.used + taken


cdef inline void _fill_uniforms(Stream* stream, double* out, int count) noexcept nogil:
    """The rest of the last vector is filled with 1."""
    cdef Bits bits = stream.bits
    cdef int i
    for i in range(count):
        out[i] = _uniform(&bits)
    for i in range(LANES):
        out[count + i] = 1
    stream.bits = bits


cdef inline void quick_gammas(Stream* stream, const Loops* loops, double* values, int count) noexcept nogil:
    """Turn each shape into a variate, unless it is negative."""
    cdef double normals[MOST_AT_ONCE]
    cdef double uniforms[MOST_AT_ONCE + LANES]
    cdef double proposed[MOST_AT_ONCE]
    cdef double shapes[MOST_AT_ONCE]
    cdef int places[MOST_AT_ONCE]
    cdef GammaLaw law
    cdef int raised = 0, first = 0, i
    while first < count and not values[first] >= 0:
        first += 1
    if first >= count:
        return
    values, count = values + first, count - first
    _take_pairs(stream, normals, uniforms, count)
    loops.propose_gammas(proposed, values, normals, uniforms, count)
    for i in range(count):
        if proposed[i] > 0 and values[i] >= 1:
            values[i] = proposed[i]
            continue
        if not proposed[i] > 0 and values[i] >= 0:
            law = gamma_law(values[i])
            proposed[i] = cubed_normal(stream, &law, normals[i], uniforms[i])
        if 0 < values[i] < 1:
            places[raised], shapes[raised] = i, values[i]
            raised += 1
        if values[i] > 0:
            values[i] = proposed[i]
    if not raised:
        return
    _fill_uniforms(stream, uniforms, raised)
    loops.logarithm(uniforms, uniforms, raised)
    for i in range(raised):
        uniforms[i] /= shapes[i]
    loops.exponentiate(uniforms, uniforms, 0, raised)
    for i in range(raised):
        values[places[i]] *= uniforms[i]


cdef double _log_poisson(double count, double mean) noexcept nogil:
    if count <= MOST_INVERTED:
        return count * log(mean) - mean - log_factorials[<int>count]
    # By Stirling's series, in a form that does not cancel at large means.
    cdef double correction = (1.0 / 12 - 1 / (360 * count * count)) / count
    return count - mean - count * log1p((count - mean) / mean) - log(2 * M_PI * count) / 2 - correction


cdef inline int64_t _by_inversion(Stream* stream, double mean, double chance_of_0, double u) noexcept nogil:
    cdef double term = chance_of_0
    cdef int k = 0
    while u > term and k < MOST_INVERTED:
        u -= term
        k += 1
        term *= mean * reciprocals[k]
    return k if k < MOST_INVERTED else quick_poisson(stream, mean)


cdef inline int64_t _by_rejection(Stream* stream, double mean) noexcept nogil:
    cdef double u, v, margin, count, a, b
    b = 0.931 + 2.53 * sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = _uniform(&stream.bits) - 0.5, _uniform(&stream.bits)
        margin = 0.5 - fabs(u)
        count = (2 * a / margin + b) * u + mean + 0.43
        if margin >= 0.07 and (0.9277 - v) * (b - 2) >= 3.6224:
            return <int64_t>count
        if count < 0 or (margin < 0.013 and v > margin):
            continue
        count = floor(count)
        if log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)) <= _log_poisson(count, mean):
            return <int64_t>count


cdef inline int64_t quick_poisson(Stream* stream, double mean) noexcept nogil:
    if mean < INVERTED_BELOW:
        return _by_inversion(stream, mean, exp(-mean), _uniform(&stream.bits))
    return _by_rejection(stream, mean)


cdef inline void quick_poissons(
    Stream* stream, const Loops* loops, double* values, int count, double limit
) noexcept nogil:
    """Turn each mean into a variate, if it is at least 0 and below the limit."""
    cdef double chances[MOST_AT_ONCE + LANES]
    cdef double uniforms[MOST_AT_ONCE + LANES]
    cdef double means[MOST_AT_ONCE]
    cdef double found[MOST_AT_ONCE]
    cdef int small[MOST_AT_ONCE]
    cdef int large[MOST_AT_ONCE]
    cdef int smalls = 0, larges = 0, i
    # They are sorted without a branch, which the processor could not predict.
    for i in range(count):
        small[smalls], large[larges], means[smalls], chances[smalls] = i, i, values[i], -values[i]
        smalls += (values[i] >= 0) & (values[i] < INVERTED_BELOW)
        larges += (values[i] >= INVERTED_BELOW) & (values[i] < limit)
    for i in range(LANES):
        chances[smalls + i] = 0
    _fill_uniforms(stream, uniforms, smalls)
    loops.exponentiate(chances, chances, 0, smalls)
    loops.poisson_quantiles(found, means, chances, uniforms, smalls)
    for i in range(smalls):
        if found[i] == POISSON_TERMS:
            found[i] = _by_inversion(stream, means[i], chances[i], uniforms[i])
        values[small[i]] = found[i]
    for i in range(larges):
        values[large[i]] = _by_rejection(stream, values[large[i]])
