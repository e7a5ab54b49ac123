/* Eight doubles at a time, in AVX-512. The loops that are written for four come from AVX2. */
#define BR_TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define BR(name) br_avx512_##name
#define BR_OF_FOUR(name) br_avx2_##name
#define BR_NAME "avx512"
#define BR_WIDTH 8
#define BR_IN_REGISTER(value) __asm__("" : "+v"(value))
#define BR_FORGET(pointer) __asm__("" : "+r"(pointer))

typedef __m512d BR(vec), BR(part);
typedef unsigned long long BR(bits) __attribute__((vector_size(64)));

BR_INLINE __m512d BR(load)(const double *p) { return _mm512_loadu_pd(p); }
BR_INLINE __m512d BR(all)(double x) { return _mm512_set1_pd(x); }
BR_INLINE __m512d BR(add)(__m512d a, __m512d b) { return a + b; }
BR_INLINE __m512d BR(mul)(__m512d a, __m512d b) { return a * b; }
BR_INLINE __m512d BR(divide)(__m512d a, __m512d b) { return a / b; }
BR_INLINE __m512d BR(max)(__m512d a, __m512d b) { return _mm512_max_pd(a, b); }
BR_INLINE __m512d BR(fma)(__m512d a, __m512d b, __m512d c) { return _mm512_fmadd_pd(a, b, c); }
BR_INLINE void BR(store)(double *p, __m512d a) { _mm512_storeu_pd(p, a); }
BR_INLINE int BR(inside)(__m512d a, double low) {
    return _mm512_cmp_pd_mask(a, BR(all)(low), _CMP_GE_OQ) & _mm512_cmp_pd_mask(a, BR(all)(DBL_MAX), _CMP_LE_OQ);
}

BR_INLINE __m512d BR(part_all)(double x) { return BR(all)(x); }
BR_INLINE __m512d BR(part_fma)(__m512d a, __m512d b, __m512d c) { return BR(fma)(a, b, c); }

#include "lanes_math.h"

BR_INLINE __m512d BR(exp)(__m512d x) { return BR(part_exp)(x); }
BR_INLINE __m512d BR(log)(__m512d x) { return BR(part_log)(x); }
