# The inner loops. loops_types.h explains the structs, and loops_body.h says where each loop is.

from libc.string cimport memset

cdef extern from "loops_types.h" nogil:
    enum:
        LANES "BR_LANES"
        MOST_LANES "BR_MOST_LANES"
        PAD "BR_PAD"
        GROUP_MEMBERS "BR_GROUP_MEMBERS"
        BATCH "BR_BATCH"
        DESCENT_ROOM "BR_DESCENT_ROOM"
        KEPT "BR_KEPT"
        MAX_TERMS "BR_MAX_TERMS"
        LANE_COMBOS "BR_LANE_COMBOS"
        POISSON_TERMS "BR_POISSON_TERMS"

    ctypedef struct Quotient "br_quotient":
        double top, top_slope, bottom, bottom_slope

    ctypedef struct Steps "br_steps":
        Quotient own, joint, start

    ctypedef struct Row "br_row":
        int count, zero, vectors, pad

    ctypedef struct Group "br_group":
        int at, taps, vectors, end, outer_x, inner_x, inner_y

    ctypedef struct Member "br_member":
        int at, vectors, x, y

    ctypedef struct Descent "br_descent":
        bint applies, is_heavy
        double coefficient, l, beta, tilt, rate

    bint descent_pays "br_descent_pays"(int taps, int vectors)

    ctypedef struct Values "br_values":
        const double* outer_rows
        const double* outer_own
        const double* shared
        const double* factor
        const double* inner_rows
        Descent descent
        double* scratch
        int stride

    ctypedef struct Step "br_step":
        double* out
        const double* left
        const double* right

    ctypedef struct Recipe "br_recipe":
        int n_taps, n_passes, n_folds, n_terms
        Step* taps
        Step* passes
        Step* folds
        Step* terms

    ctypedef struct AdjointSide "br_adjoint_side":
        const double* rows
        const double* rows_by_coefficient
        const double* rows_by_l
        const double* own
        const double* own_by_rate
        Descent descent

    ctypedef struct Adjoint "br_adjoint":
        AdjointSide outer, inner
        const double* shared
        const double* shared_by_beta
        double* scratch
        int stride
        bint by_l
        double* gradient

    ctypedef struct Ratios "br_ratios":
        const double** own
        const double** joint
        const double* powers
        double* start
        double inverse_rate

    ctypedef struct LaneSide "br_lane_side":
        const double** rows
        const int* at
        const int* counts
        const double* lasts
        Descent descent
        const double* rates
        const double* inverse_rates

    ctypedef struct AbreastJob "br_abreast":
        int series, thinning_vars, order
        LaneSide* sides
        const double** shared
        const double* inverses
        const double* naturals
        const double* weights
        double* scratch
        int room
        double* sums
        double* largest
        double* gradient
        double* hessian
        int stride, band

    ctypedef struct BatchSeries "br_batch_series":
        Steps survivors
        Quotient innovations

    ctypedef struct BatchLane "br_batch_lane":
        BatchSeries series[2]
        Quotient shared
        Descent descent
        double value, total, least_sum, least_factor, largest

    ctypedef struct BatchJob "br_batch":
        BatchLane* lanes
        const Group* groups
        const Member* members
        const double* weights
        int group_count, reach, direction
        int last[2]
        int most[2]
        double* scratch

    ctypedef struct Loops "br_loops":
        const char* name
        int width
        void clear(double* out, int n) noexcept nogil
        double dot(const double* a, const double* b, int n) noexcept nogil
        double triple_dot(const double* a, const double* b, const double* c, int n) noexcept nogil
        void multiply(double* out, const double* a, const double* b, int n) noexcept nogil
        void add_products(double* out, const double* a, const double* b, int n) noexcept nogil
        void invert(double* out, const double* values, int n) noexcept nogil
        double add_logs(
            double* out, const double* a, const double* b, const double* c, double slope, int n
        ) noexcept nogil
        void exponentiate(double* out, const double* logs, double shift, int n) noexcept nogil
        void logarithm(double* out, const double* values, int n) noexcept nogil
        double sum_logs(double* logs, const double* values, const double* weights, double floor, int n) noexcept nogil
        void quotients(double* out, int first, int last, Quotient q) noexcept nogil
        double running_products(double* values, int n) noexcept nogil
        void running_logs(double* out, int direction, double initial, Quotient q, int n) noexcept nogil
        void running_ratios(double* first, double* second, int direction, Quotient q, double bend, int n) noexcept nogil
        void correlate(
            double* out, int count, const double* taps, int n, const double* signal, int length, int shift
        ) noexcept nogil
        double outline_end(
            double* end, const double* at, const double* logs, int n, double slope, double depth, int direction
        ) noexcept nogil
        void pick(double* out, const double* table, int stride, int n) noexcept nogil
        void exp_terms(double* out, const double** tables, double start, double slope, int stride, int n) noexcept nogil
        void first_terms(double** out, const double* terms, const Ratios* ratios, int n) noexcept nogil
        void second_sums(
            double* sums, const double* weights, const double* terms, const Ratios* ratios, int n
        ) noexcept nogil
        void horner(double* nodes, const double* points, int count, const double* terms, int n) noexcept nogil
        void power_sums(double* nodes, const double* points, int count, double* sums, int n) noexcept nogil
        void add_dots(
            double** out, int stride, const double* rows, int height, const double* matrix, int count, int n
        ) noexcept nogil
        void fill_rows(
            double* out, const Row* rows, int n, const double* starts, const double* own, const double* joint,
            int direction, int reach, double* leaps
        ) noexcept nogil
        void row_jets(
            double** out, const double* row, const double** own, const double** joint, double start1, double start2,
            int n
        ) noexcept nogil
        void sweep_values(
            double* out, const Values* sums, const Group* group, int groups, const Member* members, int first
        ) noexcept nogil
        void sweep(
            const Recipe* recipe, const Group* group, int groups, const Member* members, int first
        ) noexcept nogil
        void sweep_back(
            Adjoint* sums, const Group* group, int groups, const Member* members, int first, const double* weights,
            double* values
        ) noexcept nogil
        void gather(
            double* gradient, double* hessian, double** terms, const double* weights, int count, int n
        ) noexcept nogil
        void abreast(const AbreastJob* job, int rows) noexcept nogil
        void sweep_batch(const BatchJob* job) noexcept nogil
        void propose_gammas(
            double* out, const double* shapes, const double* normals, const double* uniforms, int n
        ) noexcept nogil
        void poisson_quantiles(
            double* out, const double* means, const double* chances, const double* uniforms, int n
        ) noexcept nogil

cdef const Loops* select_loops(bint portable, bint narrow=*) noexcept nogil


cdef inline int whole_vectors(int count) noexcept nogil:
    """The count rounded up to a multiple of LANES."""
    return (count + LANES - 1) & -LANES


cdef inline void clear_tail(double* end) noexcept nogil:
    """Zero what a last, partial vector may hold beyond the end of an array."""
    memset(end, 0, (LANES - 1) * sizeof(double))
