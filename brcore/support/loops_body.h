/* The inner loops, written once over the vector type of lanes_*.h and included once for each instruction set. */
#define vec BR(vec)
#define load BR(load)
#define store BR(store)
#define all BR(all)
#define add BR(add)
#define mul BR(mul)
#define madd BR(fma)
#define BR_ALL_LANES ((1 << BR_WIDTH) - 1)

/* These serve any number of lanes. */
#include "loops_recurrence.h"
#include "loops_batch.h"
#include "loops_variates.h"

/* These are written for four. */
#if BR_WIDTH == 4
#include "loops_arrays.h"
#include "loops_tables.h"
#include "loops_correlate.h"
#include "loops_window.h"
#include "loops_nodes.h"
#include "loops_rows.h"
#include "loops_descent.h"
#include "loops_value.h"
#include "loops_sweep.h"
#include "loops_adjoint.h"
#include "loops_abreast.h"
#endif

#define FOUR BR_OF_FOUR
static const br_loops BR(loops) = {
    BR_NAME, BR_WIDTH,
    FOUR(clear), FOUR(dot), FOUR(triple_dot), FOUR(multiply), FOUR(add_products), FOUR(invert),
    FOUR(add_logs), FOUR(exponentiate), FOUR(logarithm), FOUR(sum_logs),
    FOUR(quotients), FOUR(running_products), FOUR(running_logs), FOUR(running_ratios),
    FOUR(correlate),
    FOUR(outline_end), FOUR(pick), FOUR(exp_terms), FOUR(first_terms), FOUR(second_sums),
    FOUR(horner), FOUR(power_sums), FOUR(add_dots),
    FOUR(fill_rows), FOUR(row_jets),
    FOUR(sweep_values), FOUR(sweep), FOUR(sweep_back), FOUR(gather),
    FOUR(abreast),
    BR(sweep_batch),
    BR(propose_gammas), BR(poisson_quantiles),
};

#undef FOUR
#undef vec
#undef load
#undef store
#undef all
#undef add
#undef mul
#undef madd
#undef BR_ALL_LANES

/* And what lanes_*.h defined. */
#undef BR_TARGET
#undef BR
#undef BR_OF_FOUR
#undef BR_NAME
#undef BR_WIDTH
#undef BR_IN_REGISTER
#undef BR_FORGET
#undef BR_WIDEST
