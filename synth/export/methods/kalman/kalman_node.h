/* A node that tests every sample itself, and sends each alarmed one and the one that ends an alarm. */
#ifndef SYNTH_KALMAN_NODE_H
#define SYNTH_KALMAN_NODE_H

#include "kalman_filter.h"

typedef synth_kalman synth_node_method;

#endif
