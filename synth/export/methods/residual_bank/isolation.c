#include "remote.h"

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    synth_envelope_start(&method->bank, p);
}

/* A residual that fires rules out the faults that it ignores. One that stays quiet rules out nothing.
 * Unless exactly one fault is left, `isolated` stays at -1: an alarm is then ambiguous. */
void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    const uint8_t *ignores = p->ignored_by;
    int suspects = 0, suspect = -1;

    synth_envelope_step(&method->bank, p, received, known, findings);
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        uint16_t *ruled_out = method->ruled_out + fault;
        if (*ruled_out != 0) --*ruled_out;
        for (int row = 0; row < SYNTH_RESIDUALS; row++, ignores++) {
            if (*ignores && method->bank.fired[row]) *ruled_out = p->isolation_memory;
        }
        if (*ruled_out == 0) {
            suspects++;
            suspect = fault;
        }
    }
    if (suspects == 1) findings->isolated = suspect;
}
