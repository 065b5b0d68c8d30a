/* The diagnostic observer, judged by its envelope. */
#ifndef SYNTH_ENVELOPED_OBSERVER_H
#define SYNTH_ENVELOPED_OBSERVER_H

#include "envelope.h"

typedef synth_envelope synth_remote_method;

#endif
