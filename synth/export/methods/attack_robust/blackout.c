#include "blackout.h"

bool synth_black_out(int32_t *wait, const synth_parameters *p, bool missing)
{
    if (missing && *wait < p->longest_recovery) {
        *wait += p->recovery;
        if (*wait > p->longest_recovery) *wait = p->longest_recovery;
    }
    if (*wait <= 0) return false;
    --*wait;
    return true;
}
