/* A remote side that gets every sample. It runs the tests and names the sensor. */
#ifndef SYNTH_CROSS_CHECK_REMOTE_H
#define SYNTH_CROSS_CHECK_REMOTE_H

#include "cross_checks.h"

typedef synth_cross_checks synth_remote_method;

#endif
