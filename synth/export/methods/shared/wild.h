/* Readings too large to compute with, such as the 9.9e37 with which an instrument reports an overload.
 * A filter that took one in would need tens of time constants to forget it. */
#ifndef SYNTH_WILD_H
#define SYNTH_WILD_H

#include "signals.h"

/* Whether a reading is so far beyond its range that synth_confine may have cut it off. Never in fixed point. */
bool synth_any_overloaded(const synth_real *y, const synth_parameters *p);

#endif
