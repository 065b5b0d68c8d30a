/* The sensor node: which samples to send, and the method's test if that runs here. */
#include "layout.h" /* ahead of the guard, so that it can object to a second detector's header */

#ifndef SYNTH_NODE_H
#define SYNTH_NODE_H

#include "packet.h"
#include "signals.h"

#ifdef SYNTH_NODE_METHOD
#include SYNTH_NODE_METHOD /* defines synth_node_method */
#endif

#define SYNTH_TRIGGER_HOLDS (SYNTH_TRIGGER_RELATIVE || SYNTH_TRIGGER_SEND_ON_DELTA)

typedef struct {
    /* To read after a step. */
    bool out_of_range; /* a signal lay outside the range that the export allowed for */
#ifdef SYNTH_NODE_METHOD
    synth_evidence evidence; /* if the node runs the test */
    /* The rest is private. */
    synth_node_method method;
#endif
    const synth_parameters *parameters;
    synth_known known;
    uint16_t sequence;
#if SYNTH_TRIGGER_HOLDS
    synth_real last[SYNTH_OUTPUTS];
    SYNTH_COUNT age;
#endif
} synth_node;

SYNTH_BEGIN_DECLARATIONS

/* Goes to step 0. The parameters are not copied, and must outlive the node. */
void synth_node_start(synth_node *node, const synth_parameters *parameters);

/* Call once per sample, with SYNTH_NO_READING in `y` for a sensor that gave none.
 * Returns true if `packet` is to be sent. */
bool synth_node_step(synth_node *node, const synth_reading *y, const synth_inputs *inputs, synth_packet *packet);

#ifdef SYNTH_NODE_METHOD
/* What the method supplies. Its state starts as zeros, and `y` is less the operating point.
 * The step returns true to send. Under the innovation trigger that is the whole decision. */
void synth_node_method_start(synth_node_method *method, const synth_parameters *p);
bool synth_node_method_step(synth_node_method *method, const synth_parameters *p, const synth_real *y,
                            const synth_known *known, synth_evidence *evidence);
#endif

SYNTH_END_DECLARATIONS

#endif
