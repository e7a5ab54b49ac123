/* Four doubles at a time, as two registers of two, which GCC and clang turn into NEON, SSE2 or whatever there is. */
#define BR_TARGET
#define BR(name) br_portable_##name
#define BR_OF_FOUR BR
#define BR_NAME "portable"
#define BR_WIDTH 4
#define BR_FORGET(pointer) __asm__("" : "+r"(pointer))
#if defined(__x86_64__)
#define BR_IN_REGISTER(value) __asm__("" : "+x"((value).low), "+x"((value).high))
#define BR_WIDEST 5 /* of 16 registers */
#else
#define BR_IN_REGISTER(value)
#define BR_WIDEST 12
#endif

typedef double BR(part) __attribute__((vector_size(16)));
typedef double BR(loose) __attribute__((vector_size(16), aligned(8), may_alias));
typedef unsigned long long BR(bits) __attribute__((vector_size(16)));
typedef struct {
    BR(part) low, high;
} BR(vec);

BR_INLINE BR(part) BR(part_all)(double x) { return (BR(part)){x, x}; }
BR_INLINE BR(part) BR(part_fma)(BR(part) a, BR(part) b, BR(part) c) { return a * b + c; } /* fused where it can be */
BR_INLINE BR(part) BR(part_max)(BR(part) a, BR(part) b) {
#if defined(__SSE2__)
    return __builtin_ia32_maxpd(a, b);
#else
    BR(bits) first = (BR(bits))(a > b);
    return (BR(part))(((BR(bits))a & first) | ((BR(bits))b & ~first));
#endif
}
BR_INLINE BR(part) BR(firsts)(BR(part) a, BR(part) b) { return (BR(part)){a[0], b[0]}; }
BR_INLINE BR(part) BR(seconds)(BR(part) a, BR(part) b) { return (BR(part)){a[1], b[1]}; }

#include "lanes_math.h"

BR_INLINE BR(vec) BR(load)(const double *p) { return (BR(vec)){*(const BR(loose) *)p, *(const BR(loose) *)(p + 2)}; }
BR_INLINE BR(vec) BR(all)(double x) { return (BR(vec)){{x, x}, {x, x}}; }
BR_INLINE BR(vec) BR(four)(double a, double b, double c, double d) { return (BR(vec)){{a, b}, {c, d}}; }
BR_INLINE BR(vec) BR(add)(BR(vec) a, BR(vec) b) { return (BR(vec)){a.low + b.low, a.high + b.high}; }
BR_INLINE BR(vec) BR(mul)(BR(vec) a, BR(vec) b) { return (BR(vec)){a.low * b.low, a.high * b.high}; }
BR_INLINE BR(vec) BR(divide)(BR(vec) a, BR(vec) b) { return (BR(vec)){a.low / b.low, a.high / b.high}; }
BR_INLINE BR(vec) BR(max)(BR(vec) a, BR(vec) b) {
    return (BR(vec)){BR(part_max)(a.low, b.low), BR(part_max)(a.high, b.high)};
}
BR_INLINE BR(vec) BR(fma)(BR(vec) a, BR(vec) b, BR(vec) c) {
    return (BR(vec)){BR(part_fma)(a.low, b.low, c.low), BR(part_fma)(a.high, b.high, c.high)};
}
BR_INLINE BR(vec) BR(exp)(BR(vec) a) { return (BR(vec)){BR(part_exp)(a.low), BR(part_exp)(a.high)}; }
BR_INLINE BR(vec) BR(log)(BR(vec) a) { return (BR(vec)){BR(part_log)(a.low), BR(part_log)(a.high)}; }
BR_INLINE void BR(store)(double *p, BR(vec) a) {
    *(BR(loose) *)p = a.low;
    *(BR(loose) *)(p + 2) = a.high;
}
BR_INLINE double BR(sum)(BR(vec) a) {
    BR(part) half = a.low + a.high;
    return half[0] + half[1];
}
BR_INLINE double BR(largest)(BR(vec) a) {
    BR(part) half = BR(part_max)(a.low, a.high);
    return half[0] > half[1] ? half[0] : half[1];
}
BR_INLINE BR(part) BR(two_sums)(BR(vec) a, BR(vec) b) {
    BR(part) left = a.low + a.high, right = b.low + b.high;
    return BR(firsts)(left, right) + BR(seconds)(left, right);
}
BR_INLINE BR(vec) BR(sums)(const BR(vec) *a) { return (BR(vec)){BR(two_sums)(a[0], a[1]), BR(two_sums)(a[2], a[3])}; }
BR_INLINE void BR(transpose)(BR(vec) *a) {
    const BR(vec) p = a[0], q = a[1], r = a[2], s = a[3];
    a[0] = (BR(vec)){BR(firsts)(p.low, q.low), BR(firsts)(r.low, s.low)};
    a[1] = (BR(vec)){BR(seconds)(p.low, q.low), BR(seconds)(r.low, s.low)};
    a[2] = (BR(vec)){BR(firsts)(p.high, q.high), BR(firsts)(r.high, s.high)};
    a[3] = (BR(vec)){BR(seconds)(p.high, q.high), BR(seconds)(r.high, s.high)};
}
BR_INLINE int BR(inside)(BR(vec) a, double low) {
    const BR(part) least = BR(part_all)(low), most = BR(part_all)(DBL_MAX);
    const BR(bits) first = (BR(bits))(a.low >= least) & (BR(bits))(a.low <= most) & (BR(bits)){1, 2};
    const BR(bits) lanes = first | ((BR(bits))(a.high >= least) & (BR(bits))(a.high <= most) & (BR(bits)){4, 8});
    return (int)(lanes[0] | lanes[1]);
}
