/* The exported parameters, for an application that takes updates. */
#ifndef SYNTH_DESIGNED_H
#define SYNTH_DESIGNED_H

#include "numbers.h"

SYNTH_BEGIN_DECLARATIONS

/* Does `*parameters = synth_designed`, from a copy that takes no RAM even on an AVR. */
void synth_copy_designed(synth_parameters *parameters);

SYNTH_END_DECLARATIONS

#endif
