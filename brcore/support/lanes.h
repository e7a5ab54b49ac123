/* The loops compiled once for each instruction set, and the choice between them at run time. */
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "jets.h"
#include "loops_types.h"
#include "processor.h"

#if defined(__GNUC__) && !defined(BRCORE_SCALAR)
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

#if BR_HAS_AVX
#include "lanes_avx2.h"
#include "loops_body.h"
#include "lanes_avx512.h"
#include "loops_body.h"

static const br_loops *const br_all_loops[] = {&br_portable_loops, &br_avx2_loops, &br_avx512_loops};
#else
static const br_loops *const br_all_loops[] = {&br_portable_loops};
#endif
