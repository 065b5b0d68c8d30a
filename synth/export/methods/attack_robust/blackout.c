#include "blackout.h"

void synth_blackout_start(synth_blackout *blackout, const synth_parameters *p)
{
    blackout->wait = p->startup;
#ifdef SYNTH_LEARNS_START
    blackout->unlearnt = p->learning;
#endif
}

bool synth_black_out(synth_blackout *blackout, const synth_parameters *p, bool missing)
{
    int32_t *wait = &blackout->wait;
#ifdef SYNTH_LEARNS_START
    if (blackout->unlearnt != 0) {
        blackout->unlearnt = missing ? p->learning : blackout->unlearnt - 1;
        if (*wait >= 1) --*wait;
        return true;
    }
#endif
    if (missing && *wait < p->longest_recovery) {
        *wait += p->recovery;
        if (*wait > p->longest_recovery) *wait = p->longest_recovery;
    }
    if (*wait <= 0) return false;
    --*wait;
    return true;
}
