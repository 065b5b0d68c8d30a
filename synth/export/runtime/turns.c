#include "turns.h"

#define MOST_TURNS ((synth_real)16)
#define JUMP (MOST_TURNS / 4)      /* turns between two readings; the node's own jumps are longer */
#define WILD ((synth_real)4194304) /* turns beyond which a reading is no angle, and is passed on as it is */

static synth_real nearest(synth_real reading, synth_real target, synth_real period)
{
    synth_real turns = (target - reading) / period + (synth_real)0.5;
    int32_t whole;
    if (synth_is_missing(turns) || synth_abs(turns) > 4 * WILD) return reading;
    whole = (int32_t)turns;
    if ((synth_real)whole > turns) whole--;
    return reading + period * (synth_real)whole;
}

static bool is_within(synth_real value, synth_real limit)
{
    return !synth_is_missing(value) && synth_abs(value) < limit;
}

bool synth_turns_count(synth_turns *turns, const synth_real *period, synth_real *y)
{
    bool afresh = false;
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        synth_real before = turns->last[i], value;
        if (turns->age[i] < UINT32_MAX) turns->age[i]++;
        if (!is_within(y[i], WILD * period[i])) continue;
        /* Only a gap is bridged at the last speed; else one wrong turn would be repeated for ever. */
        value = nearest(y[i], before + turns->rate[i] * (synth_real)(turns->age[i] - 1U), period[i]);
        if (turns->seen[i]) turns->rate[i] = nearest(y[i] - before, 0, period[i]) / (synth_real)turns->age[i];
        if (synth_abs(value) > MOST_TURNS * period[i] || synth_abs(value - before) > JUMP * period[i]) {
            value = nearest(y[i], (before > 0 ? -MOST_TURNS : MOST_TURNS) / 2 * period[i], period[i]);
            afresh = true;
        }
        turns->last[i] = y[i] = value;
        turns->age[i] = 0;
        turns->seen[i] = true;
    }
    return afresh;
}

bool synth_turns_jumped(synth_turns *turns, const synth_real *period, const synth_received *received)
{
    bool afresh = false;
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        if (turns->age[i] < UINT32_MAX) turns->age[i]++;
        if (!received->fresh || !is_within(received->y[i], (MOST_TURNS + 1) * period[i])) continue;
        if (turns->seen[i] && synth_abs(received->y[i] - turns->last[i]) > JUMP * period[i]) afresh = true;
        if (received->gap && (synth_real)turns->age[i] > 2 * JUMP) afresh = true;
        turns->last[i] = received->y[i];
        turns->age[i] = 0;
        turns->seen[i] = true;
    }
    return afresh;
}
