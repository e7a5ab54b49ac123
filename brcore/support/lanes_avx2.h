/* Four doubles at a time, in AVX2 with fused multiply-add. */
#include <immintrin.h>

#define BR_TARGET __attribute__((target("avx2,fma")))
#define BR(name) br_avx2_##name
#define BR_NAME "avx2"
#define BR_IN_REGISTER(value) __asm__("" : "+x"(value)) /* or the compiler loads it again for each use */
#define BR_FORGET(pointer) __asm__("" : "+r"(pointer)) /* or it shuffles values it has read, where loads are free */
#define BR_LN2_HIGH 0.693147180369123816490 /* few enough bits that its product with an exponent is exact */
#define BR_LN2_LOW 1.90821492927058770002e-10

typedef __m256d BR(vec);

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
BR_INLINE int BR(within)(__m256d a, double low) {
    __m256d above = _mm256_cmp_pd(a, BR(all)(low), _CMP_GE_OQ), finite = _mm256_cmp_pd(a, BR(all)(DBL_MAX), _CMP_LE_OQ);
    return _mm256_movemask_pd(_mm256_and_pd(above, finite)) == 15;
}

/* Arithmetic on subnormal numbers is a hundred times slower. Between these calls they count as 0. */
BR_INLINE unsigned BR(flush_subnormals)(void) {
    const unsigned mode = _mm_getcsr(), flush_results = 0x8000, flush_inputs = 0x40;
    _mm_setcsr(mode | flush_results | flush_inputs);
    return mode;
}
BR_INLINE void BR(restore_mode)(unsigned mode) { _mm_setcsr(mode); }

/* For x < 709: 2^n exp(r), with |r| <= log(2)/2 and exp(r) from its Taylor series. */
BR_INLINE __m256d BR(exp)(__m256d x) {
    const double round = 0x1.8p52;
    __m256d shifted = BR(fma)(x, BR(all)(1.4426950408889634), BR(all)(round)), n = shifted - round;
    __m256d r = BR(fma)(n, BR(all)(-BR_LN2_LOW), BR(fma)(n, BR(all)(-BR_LN2_HIGH), x));
    /* The terms from r^2 on, odd and even apart, so that each half waits on only half as many steps. */
    double coefficient = 1.0 / 6227020800.0;
    __m256d square = r * r, odd = BR(all)(coefficient), even = BR(all)(coefficient *= 13);
    BR_UNROLL for (int k = 12; k > 2; k -= 2) {
        odd = BR(fma)(odd, square, BR(all)(coefficient *= k));
        even = BR(fma)(even, square, BR(all)(coefficient *= k - 1));
    }
    __m256d series = BR(fma)(BR(fma)(odd, r, even), square, r) + 1;
    __m256i bits = _mm256_add_epi64(_mm256_castpd_si256(series), _mm256_slli_epi64(_mm256_castpd_si256(shifted), 52));
    return _mm256_and_pd(_mm256_castsi256_pd(bits), _mm256_cmp_pd(x, BR(all)(-708), _CMP_GE_OQ));
}

/* For positive normal x: n log(2) + 2 atanh((f - 1)/(f + 1)), with f within a factor sqrt(2) of 1. */
BR_INLINE __m256d BR(log)(__m256d x) {
    const long long root_half = 0x3fe6a09e667f3bcdLL, one = 0x3ff0000000000000LL;
    __m256i bits = _mm256_add_epi64(_mm256_castpd_si256(x), _mm256_set1_epi64x(one - root_half));
    __m256i biased = _mm256_or_si256(_mm256_srli_epi64(bits, 52), _mm256_castpd_si256(BR(all)(0x1p52)));
    __m256i fraction = _mm256_and_si256(bits, _mm256_set1_epi64x(0xfffffffffffffLL));
    __m256d n = _mm256_castsi256_pd(biased) - (0x1p52 + 1023);
    __m256d f = _mm256_castsi256_pd(_mm256_add_epi64(fraction, _mm256_set1_epi64x(root_half)));
    __m256d s = (f - 1) / (f + 1), s2 = s * s, s4 = s2 * s2, even = BR(all)(2.0 / 17), odd = BR(all)(2.0 / 19);
    BR_UNROLL for (int k = 13; k > 0; k -= 4) {
        even = BR(fma)(even, s4, BR(all)(2.0 / k));
        odd = BR(fma)(odd, s4, BR(all)(2.0 / (k + 2)));
    }
    return BR(fma)(n, BR(all)(BR_LN2_HIGH + BR_LN2_LOW), s * BR(fma)(odd, s2, even));
}
