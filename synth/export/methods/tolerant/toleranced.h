/* The relations as a method. In a bank, a group that fires rules out the faults that it ignores. */
#ifndef SYNTH_TOLERANCED_H
#define SYNTH_TOLERANCED_H

#include "relations.h"

typedef struct {
    synth_relations relations;
#if SYNTH_ISOLATES
    bool pending[SYNTH_GROUPS], counted[SYNTH_GROUPS];
    uint16_t ruled_out[SYNTH_FAULTS]; /* to read after a step: for how many more samples; 0 for a suspect */
#endif
} synth_remote_method;

#endif
