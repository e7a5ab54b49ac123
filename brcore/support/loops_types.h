/* The vectorised inner loops, as a table of functions with one instance for each instruction set. */
#ifndef BRCORE_LOOPS_TYPES_H
#define BRCORE_LOOPS_TYPES_H

#include "jets.h"

#define BR_LANES 4            /* doubles in a vector; most loops are written for this number */
#define BR_MOST_LANES 8       /* and the others take up to this one */
#define BR_TILE 12            /* vectors held in registers by a correlation */
#define BR_PAD (4 * BR_TILE)  /* zeros that a correlation may read on either side of its signal */
#define BR_GROUP_MEMBERS 256  /* a larger group is split */
#define BR_BATCH 8            /* groups that the adjoint sweep takes together */
#define BR_KEPT 3             /* arrays that it keeps for each */
#define BR_DESCENT_ROOM 12    /* outputs beyond those wanted that a descent may compute */
#define BR_LEAST_DESCENT 28   /* with a correlation in each lane, the recurrence is faster from this many terms on */
#define BR_MOST_STEPS 64      /* between its anchors */
#define BR_MAX_TERMS 48       /* a value, 8 first and 36 second derivatives, rounded up to fours */
#define BR_LANE_COMBOS 10     /* a value with its derivatives in a series' coefficient, l and rate */
#define BR_LANE_VARS 7        /* those variables for two series, and beta */
#define BR_POISSON_TERMS 14   /* of a Poisson law, that are summed in lanes to find a quantile */

/* q(k) = (top + top_slope k)/(bottom + bottom_slope k). */
typedef struct {
    double top, top_slope, bottom, bottom_slope;
} br_quotient;

/* p(k + 1 | x) / p(k | x) = own(-k) * joint(direction * x - k), and p(0 | x) is a running product of `start`. */
typedef struct {
    br_quotient own, joint, start;
} br_steps;

/* The survivor row of one last count. It runs backwards in memory from p(0) at `zero`, then come zeros. */
typedef struct {
    int count, zero, vectors, pad;
} br_row;

/* Transitions that share the outer series' last and next count, and so share one correlation. */
typedef struct {
    int at, taps, vectors, end;
    int outer_x, inner_x, inner_y; /* the last two are those of its last member */
} br_group;

/* The inner series' part of one transition. */
typedef struct {
    int at, vectors, x, y;
} br_member;

/* What a correlation's recurrence needs of the laws. It applies to the thinnings that mix Poisson laws. */
typedef struct {
    int applies, is_heavy; /* beta-nb is heavy, and modified-nb is not */
    double coefficient, l, beta, tilt;
    double rate; /* with the tilt; transitions abreast have their own */
} br_descent;

/* Measured: whether the recurrence is faster than a correlation of this size. */
static inline int br_descent_pays(int taps, int vectors) { return taps * vectors > 7 * taps + 16 * vectors + 200; }

/* A member's value is its inner row times `factor` times either its outer row, or, unless `outer_own` is NULL, the
   correlation of that row times `outer_own` with `shared`. */
typedef struct {
    const double *outer_rows, *outer_own, *shared, *factor, *inner_rows;
    br_descent descent;
    double *scratch; /* BR_KEPT arrays of `stride` */
    int stride;
} br_values;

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
    br_descent descent;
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
    double *scratch; /* BR_KEPT * BR_BATCH + 1 arrays of `stride` */
    int stride, by_l;
    double gradient[BR_ADJOINT_VARS]; /* out: in the order above, but without the two l unless `by_l` */
} br_adjoint;

/* What differentiates a window's terms: the first and second derivatives of each of the thinning's factors as ratios
   to their values, and the powers of the rate. */
typedef struct {
    const double *own[2], *joint[2], *powers;
    double start[2], inverse_rate;
} br_ratios;

/* One series of the transitions that are summed abreast. All but `rows` have an entry for each transition. */
typedef struct {
    const double *rows[BR_SLOTS];
    const int *at, *counts;              /* where its row has p(y), and y */
    const double *lasts;                 /* x */
    br_descent descent;
    const double *rates, *inverse_rates; /* with the scale and the tilt; and without, for derivatives */
} br_lane_side;

/* Transitions of one or two series to be summed abreast. The variables are each series' and then beta. */
typedef struct {
    int series, thinning_vars, order;
    br_lane_side sides[2];
    const double *shared[3]; /* with its derivatives in beta, or NULL if there is no beta */
    const double *inverses;  /* 1/n */
    const double *naturals;  /* n, from -1 on */
    const double *weights;
    double *scratch; /* arrays of `room`: one, and one for each combo of two series */
    int room;
    double *sums, *largest;     /* out: the sum, and about the largest product of own terms in it */
    double *gradient, *hessian; /* out: the weighted derivatives of its log, laid out as in columns.pxd */
    int stride, band;
} br_abreast;

typedef struct {
    br_steps survivors;
    br_quotient innovations; /* the ratio of neighbouring own terms */
} br_batch_series;

/* One parameter vector of a batch. */
typedef struct {
    br_batch_series series[2]; /* outer and inner */
    br_quotient shared;
    br_descent descent;
    double value;                 /* out: the weighted sum of the sums' logs */
    double total, least_sum;      /* out: of the sums */
    double least_factor, largest; /* out: of p(0 | x) and the shared factor; and the product of the largest terms */
} br_batch_lane;

typedef struct {
    br_batch_lane *lanes;
    const br_group *groups;
    const br_member *members;
    const double *weights;
    int group_count, reach, direction;
    int last[2], most[2]; /* each series' largest x and y */
    double *scratch;
} br_batch;

typedef struct {
    const char *name;
    int width; /* the lanes of a batch */
    void (*clear)(double *, int);
    double (*dot)(const double *, const double *, int);
    double (*triple_dot)(const double *, const double *, const double *, int);
    void (*multiply)(double *, const double *, const double *, int);
    void (*add_products)(double *, const double *, const double *, int);
    void (*invert)(double *, const double *, int);
    double (*add_logs)(double *, const double *, const double *, const double *, double, int);
    void (*exponentiate)(double *, const double *, double, int);
    void (*logarithm)(double *, const double *, int);
    double (*sum_logs)(double *, const double *, const double *, double, int);
    void (*quotients)(double *, int, int, br_quotient);
    double (*running_products)(double *, int);
    void (*running_logs)(double *, int, double, br_quotient, int);
    void (*running_ratios)(double *, double *, int, br_quotient, double, int);
    void (*correlate)(double *, int, const double *, int, const double *, int, int);
    double (*outline_end)(double *, const double *, const double *, int, double, double, int);
    void (*pick)(double *, const double *, int, int);
    void (*exp_terms)(double *, const double *const *, double, double, int, int);
    void (*first_terms)(double *const *, const double *, const br_ratios *, int);
    void (*second_sums)(double *, const double *, const double *, const br_ratios *, int);
    void (*horner)(double *, const double *, int, const double *, int);
    void (*power_sums)(double *, const double *, int, double *, int);
    void (*add_dots)(double *const *, int, const double *, int, const double *, int, int);
    void (*fill_rows)(double *, const br_row *, int, const double *, const double *, const double *, int, int,
                      double *);
    void (*row_jets)(double *const *, const double *, const double *const *, const double *const *, double, double,
                     int);
    void (*sweep_values)(double *, const br_values *, const br_group *, int, const br_member *, int);
    void (*sweep)(const br_recipe *, const br_group *, int, const br_member *, int);
    void (*sweep_back)(br_adjoint *, const br_group *, int, const br_member *, int, const double *, double *);
    void (*gather)(double *, double *, double *const *, const double *, int, int);
    void (*abreast)(const br_abreast *, int);
    void (*sweep_batch)(const br_batch *);
    void (*propose_gammas)(double *out, const double *shapes, const double *normals, const double *uniforms, int n);
    void (*poisson_quantiles)(double *out, const double *means, const double *chances, const double *uniforms, int n);
} br_loops;

#endif
