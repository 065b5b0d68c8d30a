#include "wild.h"

bool synth_any_overloaded(const synth_real *y, const synth_parameters *p)
{
#if SYNTH_FIXED
    (void)y, (void)p;
#else
    const synth_real ranges = (synth_real)((synth_bits)1 << (SYNTH_FRACTION_BITS - 4));
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        if (!synth_is_missing(y[i]) && synth_abs(y[i]) > ranges * p->y_range[i]) return true;
    }
#endif
    return false;
}
