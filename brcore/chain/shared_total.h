/* One stage of Horner's rule in shared_total.pyx, compiled once for each instruction set. */
#include <stddef.h>

#include "processor.h"

#define BR_STAGE_LANES 4 /* rows are padded to a multiple of this */

/* out = chance * source + p * (last, a row on) + q * (last, a column on), at least where row + column < reach. */
#define BR_STAGE(name)                                                                                                 \
    void name(double *__restrict out, const double *__restrict last, const double *__restrict source, ptrdiff_t rows,  \
              ptrdiff_t width, ptrdiff_t stride, ptrdiff_t reach, double chance, double p, double q) {                 \
        for (ptrdiff_t i = 0; i < rows && i < reach; i++) {                                                            \
            ptrdiff_t count = width < reach - i ? width : reach - i;                                                   \
            ptrdiff_t end = (count + BR_STAGE_LANES - 1) & -BR_STAGE_LANES;                                            \
            for (ptrdiff_t j = 0; j < end; j++) out[j] = chance * source[j] + p * last[j - stride] + q * last[j - 1];  \
            out += stride, last += stride, source += stride;                                                           \
        }                                                                                                              \
    }

typedef void (*br_stage)(double *, const double *, const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, double,
                         double, double);

static BR_STAGE(br_portable_stage)

#if BR_HAS_AVX
static __attribute__((target("avx2,fma"))) BR_STAGE(br_avx2_stage)

static br_stage br_fastest_stage(void) { return br_best_instructions() >= BR_AVX2 ? br_avx2_stage : br_portable_stage; }
#else
static br_stage br_fastest_stage(void) { return br_portable_stage; }
#endif
