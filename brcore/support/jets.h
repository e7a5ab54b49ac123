/* The slots of a jet, and how far from a bound derivatives are taken. jets.pxd explains both. */
#ifndef BRCORE_JETS_H
#define BRCORE_JETS_H

enum { BR_VALUE, BR_BY_A, BR_BY_B, BR_BY_AA, BR_BY_AB, BR_BY_BB, BR_SLOTS };

#define BR_EDGE 1e-40

#endif
