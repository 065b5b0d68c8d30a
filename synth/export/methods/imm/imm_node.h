/* The node under the innovation trigger: it filters what it sends and what it keeps back, and runs the test. */
#ifndef SYNTH_IMM_NODE_H
#define SYNTH_IMM_NODE_H

#include "imm_filter.h"

typedef synth_imm synth_node_method;

#endif
