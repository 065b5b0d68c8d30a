#include "signals.h"

#include <string.h>

static synth_real deviation(synth_reading reading, synth_reading offset)
{
#if SYNTH_FIXED
    /* Compared before they are subtracted, which could overflow. The export keeps offsets below 2^30. */
    if (reading == SYNTH_NO_READING) return synth_missing();
    if (reading > offset + SYNTH_REAL_MAX) return SYNTH_REAL_MAX;
    if (reading < offset - SYNTH_REAL_MAX) return -SYNTH_REAL_MAX;
    return (synth_real)(reading - offset);
#else
    return synth_is_missing(reading) ? synth_missing() : reading - offset;
#endif
}

void synth_deviate(synth_real *out, const synth_reading *readings, const synth_reading *offset, int count)
{
    for (int i = 0; i < count; i++) out[i] = deviation(readings[i], offset[i]);
}

bool synth_confine(synth_real *values, const synth_real *range, int count)
{
    bool within = true;
    for (; count != 0; count--, values++, range++) {
        if (synth_is_missing(*values) || synth_abs(*values) <= *range) continue;
        within = false;
#if !SYNTH_FIXED
        synth_real most = *range * (synth_real)((synth_bits)1 << (SYNTH_FRACTION_BITS - 3));
        if (synth_abs(*values) > most) *values = *values < 0 ? -most : most;
#endif
    }
    return within;
}

bool synth_know(synth_known *known, const synth_parameters *p, const synth_inputs *inputs)
{
    bool within = true;
#if SYNTH_INPUTS
    synth_deviate(known->u, inputs->u, p->u0, SYNTH_INPUTS);
    within = synth_confine(known->u, p->u_range, SYNTH_INPUTS);
    for (int i = 0; i < SYNTH_INPUTS; i++) {
        if (synth_is_missing(known->u[i])) {
            known->u[i] = 0;
            within = false;
        }
    }
#endif
#if SYNTH_SCHEDULED
    for (int i = 0; i < SYNTH_SCHEDULED; i++) {
        if (synth_is_missing(inputs->scheduled[i])) {
            within = false;
        } else {
            known->scheduled[i] = inputs->scheduled[i];
        }
    }
#endif
    (void)known, (void)p, (void)inputs;
    return within;
}

#ifdef SYNTH_DEAD_TIME
synth_filling synth_delay(synth_delay_line *line, const synth_parameters *p, const synth_known *known,
                          synth_known *felt)
{
    synth_real *ring = line->past;
    memcpy(felt, known, sizeof *felt);
    for (int i = 0; i < SYNTH_INPUTS; i++) {
        int32_t length = p->delay[i], at = line->at[i] < length ? line->at[i] : 0;
        felt->u[i] = felt->newer[i] = known->u[p->delay_source[i]];
        if (length == 0) continue;
        felt->u[i] = ring[at];
        ring[at] = felt->newer[i];
        line->at[i] = at + 1 < length ? at + 1 : 0;
        felt->newer[i] = ring[line->at[i]];
        ring += length;
    }
    if (p->delay_wait == 0 || p->delay_wait < line->age) return SYNTH_FULL;
    return line->age++ < p->delay_wait ? SYNTH_FILLING : SYNTH_JUST_FULL;
}
#endif

bool synth_lacks_input(const synth_inputs *inputs)
{
#if SYNTH_INPUTS
    for (int i = 0; i < SYNTH_INPUTS; i++) {
        if (synth_is_missing(deviation(inputs->u[i], 0))) return true;
    }
#endif
#if SYNTH_SCHEDULED
    if (synth_any_missing(inputs->scheduled, SYNTH_SCHEDULED)) return true;
#endif
    (void)inputs;
    return false;
}

#if SYNTH_INPUTS
void synth_blend_inputs(synth_real *mean, const synth_parameters *p, const synth_inputs *inputs)
{
    for (int i = 0; i < SYNTH_INPUTS; i++) {
        synth_real u = deviation(inputs->u[i], p->u0[i]);
        mean[i] = synth_is_missing(u) || synth_is_missing(mean[i]) ? u : (synth_real)(mean[i] / 2 + u / 2);
    }
}
#endif
