/* The loops compiled once for each instruction set, and the choice between them at run time. */
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "jets.h"
#include "loops_types.h"

#if defined(__GNUC__)
#define BR_INLINE static inline __attribute__((always_inline)) BR_TARGET
#else
#define BR_INLINE static inline
#endif

/* AddressSanitizer takes minutes to instrument the unrolled loops. */
#if defined(__GNUC__) && !defined(BRCORE_CHECKED)
#define BR_UNROLL _Pragma("GCC unroll 16")
#else
#define BR_UNROLL
#endif

/* On x86, arithmetic on subnormal numbers is a hundred times slower. Between these calls they count as 0. */
#if defined(__SSE2__)
#include <xmmintrin.h>
static inline unsigned br_flush_subnormals(void) {
    const unsigned mode = _mm_getcsr(), flush_results = 0x8000, flush_inputs = 0x40;
    _mm_setcsr(mode | flush_results | flush_inputs);
    return mode;
}
static inline void br_restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned br_flush_subnormals(void) { return 0; }
static inline void br_restore_mode(unsigned mode) { (void)mode; }
#endif

#if defined(__GNUC__) && !defined(BRCORE_SCALAR)
#include "lanes_portable.h"
#else
#include "lanes_scalar.h"
#endif
#include "loops_body.h"

#undef BR_TARGET
#undef BR
#undef BR_NAME
#undef BR_IN_REGISTER
#undef BR_FORGET
#undef BR_WIDEST

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#include "lanes_avx2.h"
#include "loops_body.h"

static const br_loops *br_fastest_loops(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? &br_avx2_loops : &br_portable_loops;
}
#else
static const br_loops *br_fastest_loops(void) { return &br_portable_loops; }
#endif
