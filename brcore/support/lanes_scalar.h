/* Four doubles at a time, one after another, for a compiler without the vector types of GCC and clang. */
#define BR_TARGET
#define BR(name) br_portable_##name
#define BR_OF_FOUR BR
#define BR_NAME "scalar"
#define BR_WIDTH 4
#define BR_IN_REGISTER(value)
#define BR_FORGET(pointer)
#define BR_WIDEST 4

typedef struct {
    double lane[4];
} BR(vec);

#define BR_EACH_LANE(expression)                                    \
    BR(vec) r;                                                      \
    BR_UNROLL for (int i = 0; i < 4; i++) r.lane[i] = (expression); \
    return r

BR_INLINE BR(vec) BR(load)(const double *p) { BR_EACH_LANE(p[i]); }
BR_INLINE BR(vec) BR(all)(double x) { BR_EACH_LANE(x); }
BR_INLINE BR(vec) BR(four)(double a, double b, double c, double d) {
    BR_EACH_LANE(i == 0 ? a : i == 1 ? b : i == 2 ? c : d);
}
BR_INLINE BR(vec) BR(add)(BR(vec) a, BR(vec) b) { BR_EACH_LANE(a.lane[i] + b.lane[i]); }
BR_INLINE BR(vec) BR(mul)(BR(vec) a, BR(vec) b) { BR_EACH_LANE(a.lane[i] * b.lane[i]); }
BR_INLINE BR(vec) BR(divide)(BR(vec) a, BR(vec) b) { BR_EACH_LANE(a.lane[i] / b.lane[i]); }
BR_INLINE BR(vec) BR(max)(BR(vec) a, BR(vec) b) { BR_EACH_LANE(a.lane[i] > b.lane[i] ? a.lane[i] : b.lane[i]); }
BR_INLINE BR(vec) BR(fma)(BR(vec) a, BR(vec) b, BR(vec) c) { BR_EACH_LANE(a.lane[i] * b.lane[i] + c.lane[i]); }
BR_INLINE BR(vec) BR(exp)(BR(vec) a) { BR_EACH_LANE(a.lane[i] < -708 ? 0 : exp(a.lane[i])); }
BR_INLINE BR(vec) BR(log)(BR(vec) a) { BR_EACH_LANE(log(a.lane[i])); }
BR_INLINE void BR(store)(double *p, BR(vec) a) { BR_UNROLL for (int i = 0; i < 4; i++) p[i] = a.lane[i]; }
BR_INLINE double BR(sum)(BR(vec) a) { return (a.lane[0] + a.lane[2]) + (a.lane[1] + a.lane[3]); }
BR_INLINE double BR(largest)(BR(vec) a) {
    double most = a.lane[0];
    for (int i = 1; i < 4; i++) most = a.lane[i] > most ? a.lane[i] : most;
    return most;
}
BR_INLINE BR(vec) BR(sums)(const BR(vec) *a) { BR_EACH_LANE(BR(sum)(a[i])); }
BR_INLINE void BR(transpose)(BR(vec) *a) {
    const BR(vec) old[4] = {a[0], a[1], a[2], a[3]};
    BR_UNROLL for (int i = 0; i < 4; i++)
        a[i] = BR(four)(old[0].lane[i], old[1].lane[i], old[2].lane[i], old[3].lane[i]);
}
BR_INLINE int BR(inside)(BR(vec) a, double low) {
    int lanes = 0;
    for (int i = 0; i < 4; i++) lanes |= (a.lane[i] >= low && a.lane[i] <= DBL_MAX) << i;
    return lanes;
}
