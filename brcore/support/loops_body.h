/* The inner loops, written once over the four-lane type of lanes_*.h and included once for each instruction set. */
#define vec BR(vec)
#define load BR(load)
#define store BR(store)
#define all BR(all)
#define add BR(add)
#define mul BR(mul)
#define madd BR(fma)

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

static const br_loops BR(loops) = {
    BR_NAME,
    BR(clear), BR(dot), BR(triple_dot), BR(multiply), BR(add_products), BR(invert),
    BR(add_logs), BR(exponentiate), BR(logarithm), BR(sum_logs),
    BR(quotients), BR(running_products), BR(running_logs), BR(running_ratios),
    BR(correlate),
    BR(outline_end), BR(pick), BR(exp_terms), BR(first_terms), BR(second_sums),
    BR(horner), BR(power_sums), BR(add_dots),
    BR(fill_rows), BR(row_jets),
    BR(sweep_values), BR(sweep), BR(sweep_back), BR(gather),
    BR(abreast),
};

#undef vec
#undef load
#undef store
#undef all
#undef add
#undef mul
#undef madd
