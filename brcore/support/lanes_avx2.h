/* Four doubles at a time, in AVX2 with fused multiply-add. */
#include <immintrin.h>

#define BR_TARGET __attribute__((target("avx2,fma")))
#define BR(name) br_avx2_##name
#define BR_OF_FOUR BR
#define BR_NAME "avx2"
#define BR_WIDTH 4
#define BR_IN_REGISTER(value) __asm__("" : "+x"(value)) /* or the compiler loads it again for each use */
#define BR_FORGET(pointer) __asm__("" : "+r"(pointer)) /* or it shuffles values it has read, where loads are free */
#define BR_WIDEST 12

typedef __m256d BR(vec), BR(part);
typedef unsigned long long BR(bits) __attribute__((vector_size(32)));

BR_INLINE __m256d BR(load)(const double *p) { return _mm256_loadu_pd(p); }
BR_INLINE __m256d BR(all)(double x) { return _mm256_set1_pd(x); }
BR_INLINE __m256d BR(four)(double a, double b, double c, double d) { return _mm256_setr_pd(a, b, c, d); }
BR_INLINE __m256d BR(add)(__m256d a, __m256d b) { return a + b; }
BR_INLINE __m256d BR(mul)(__m256d a, __m256d b) { return a * b; }
BR_INLINE __m256d BR(divide)(__m256d a, __m256d b) { return a / b; }
BR_INLINE __m256d BR(max)(__m256d a, __m256d b) { return _mm256_max_pd(a, b); }
BR_INLINE __m256d BR(fma)(__m256d a, __m256d b, __m256d c) { return _mm256_fmadd_pd(a, b, c); }
BR_INLINE void BR(store)(double *p, __m256d a) { _mm256_storeu_pd(p, a); }
BR_INLINE double BR(sum)(__m256d a) {
    __m128d half = _mm256_castpd256_pd128(a) + _mm256_extractf128_pd(a, 1);
    return _mm_cvtsd_f64(half + _mm_unpackhi_pd(half, half));
}
BR_INLINE double BR(largest)(__m256d a) {
    __m128d half = _mm_max_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_max_pd(half, _mm_unpackhi_pd(half, half)));
}
BR_INLINE __m256d BR(sums)(const __m256d *a) {
    __m256d low = _mm256_unpacklo_pd(a[0], a[1]) + _mm256_unpackhi_pd(a[0], a[1]);
    __m256d high = _mm256_unpacklo_pd(a[2], a[3]) + _mm256_unpackhi_pd(a[2], a[3]);
    return _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 12);
}
BR_INLINE void BR(transpose)(__m256d *a) {
    __m256d even = _mm256_unpacklo_pd(a[0], a[1]), odd = _mm256_unpackhi_pd(a[0], a[1]);
    __m256d later_even = _mm256_unpacklo_pd(a[2], a[3]), later_odd = _mm256_unpackhi_pd(a[2], a[3]);
    a[0] = _mm256_permute2f128_pd(even, later_even, 0x20);
    a[1] = _mm256_permute2f128_pd(odd, later_odd, 0x20);
    a[2] = _mm256_permute2f128_pd(even, later_even, 0x31);
    a[3] = _mm256_permute2f128_pd(odd, later_odd, 0x31);
}
/* A bit for each lane that is finite and at least `low`. */
BR_INLINE int BR(inside)(__m256d a, double low) {
    __m256d above = _mm256_cmp_pd(a, BR(all)(low), _CMP_GE_OQ), finite = _mm256_cmp_pd(a, BR(all)(DBL_MAX), _CMP_LE_OQ);
    return _mm256_movemask_pd(_mm256_and_pd(above, finite));
}

BR_INLINE __m256d BR(part_all)(double x) { return BR(all)(x); }
BR_INLINE __m256d BR(part_fma)(__m256d a, __m256d b, __m256d c) { return BR(fma)(a, b, c); }

#include "lanes_math.h"

BR_INLINE __m256d BR(exp)(__m256d x) { return BR(part_exp)(x); }
BR_INLINE __m256d BR(log)(__m256d x) { return BR(part_log)(x); }
