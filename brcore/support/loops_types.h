/* The vectorised inner loops, as a table of functions with one instance for each instruction set. */
#ifndef BRCORE_LOOPS_TYPES_H
#define BRCORE_LOOPS_TYPES_H

#define BR_LANES 4            /* doubles in a vector; the loops are written for this number */
#define BR_TILE 12            /* vectors held in registers by a correlation */
#define BR_PAD (4 * BR_TILE)  /* zeros that a correlation may read on either side of its signal */
#define BR_GROUP_MEMBERS 256  /* a larger group is split */
#define BR_BATCH 8            /* groups that the adjoint sweep takes together */
#define BR_KEPT 3             /* arrays that it keeps for each */
#define BR_MAX_TERMS 48       /* a value, 8 first and 36 second derivatives, rounded up to fours */

/* The survivor row of one last count. It runs backwards in memory from p(0) at `zero`, then come zeros. */
typedef struct {
    int count, zero, vectors, pad;
} br_row;

/* Transitions that share the outer series' last and next count, and so share one correlation. */
typedef struct {
    int at, taps, vectors, end;
} br_group;

/* The inner series' part of one transition. */
typedef struct {
    int at, vectors;
} br_member;

typedef struct {
    double *out;
    const double *left, *right;
} br_step;

/* What to compute for each group: three lists of products, then the dot products wanted of each member. */
typedef struct {
    int n_taps, n_passes, n_folds, n_terms;
    br_step taps[BR_MAX_TERMS];   /* out = left[group.at:] * right */
    br_step passes[BR_MAX_TERMS]; /* out = left correlated with right */
    br_step folds[BR_MAX_TERMS];  /* out = left * right */
    br_step terms[BR_MAX_TERMS];  /* out[member] = left . right[member.at:] */
} br_recipe;

/* One series' factors and their first derivatives. */
typedef struct {
    const double *rows, *rows_by_coefficient, *rows_by_l, *own, *own_by_rate;
} br_adjoint_side;

/* The variables of the double sum. */
enum {
    BR_OUTER_COEFFICIENT, BR_OUTER_L, BR_OUTER_RATE, BR_SHARED_BETA, BR_INNER_COEFFICIENT, BR_INNER_L, BR_INNER_RATE,
    BR_ADJOINT_VARS
};

/* The double sum's first derivatives, gathered backwards. */
typedef struct {
    br_adjoint_side outer, inner;
    const double *shared, *shared_by_beta;
    double *scratch; /* BR_KEPT * BR_BATCH arrays of `stride` */
    int stride, by_l;
    double gradient[BR_ADJOINT_VARS]; /* out: in the order above, but without the two l unless `by_l` */
} br_adjoint;

typedef struct {
    const char *name;
    void (*clear)(double *, int);
    double (*dot)(const double *, const double *, int);
    double (*triple_dot)(const double *, const double *, const double *, int);
    void (*multiply)(double *, const double *, const double *, int);
    double (*add_logs)(double *, const double *, const double *, const double *, double, int);
    void (*exponentiate)(double *, const double *, double, int);
    void (*logarithm)(double *, const double *, int);
    double (*sum_logs)(double *, const double *, const double *, double, int);
    void (*correlate)(double *, int, const double *, int, const double *, int, int);
    void (*horner)(double *, const double *, int, const double *, int);
    void (*power_sums)(double *, const double *, int, double *, int);
    void (*add_dots)(double *, int, const double *, const double *, int, int);
    void (*fill_rows)(double *, const br_row *, int, const double *, const double *, const double *, int, int,
                      double *);
    void (*row_jets)(double *const *, const double *, const double *const *, const double *const *, double, double,
                     int);
    void (*sweep)(const br_recipe *, const br_group *, int, const br_member *, int);
    void (*sweep_back)(br_adjoint *, const br_group *, int, const br_member *, int, const double *, double *);
    void (*gather)(double *, double *, double *const *, const double *, int, int);
} br_loops;

#endif
