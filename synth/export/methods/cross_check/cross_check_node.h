/* A node that runs every test itself, and sends each alarmed sample and the one that ends an alarm. */
#ifndef SYNTH_CROSS_CHECK_NODE_H
#define SYNTH_CROSS_CHECK_NODE_H

#include "cross_checks.h"

typedef synth_cross_checks synth_node_method;

#endif
