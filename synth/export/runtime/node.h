/* The sensor node: which samples to send, and the method's test if that runs here. */
#include "layout.h" /* ahead of the guard, so that it can object to a second detector's header */

#ifndef SYNTH_NODE_H
#define SYNTH_NODE_H

#include "packet.h"
#include "signals.h"

#ifdef SYNTH_NODE_METHOD
#include SYNTH_NODE_METHOD /* defines synth_node_method */
#endif

#ifdef SYNTH_TURNS
#include SYNTH_TURNS /* defines synth_turns, where an output wraps */
#endif

#ifdef SYNTH_DETECTOR
#include SYNTH_DETECTOR /* defines synth_remote, for a node that runs the whole detector */
#endif

#define SYNTH_TRIGGER_HOLDS (SYNTH_TRIGGER_RELATIVE || SYNTH_TRIGGER_SEND_ON_DELTA)

typedef struct {
    /* To read after a step. */
    bool out_of_range; /* a signal lay outside the range that the export allowed for */
#if SYNTH_NODE_TESTS || defined(SYNTH_NODE_METHOD)
    synth_evidence evidence; /* if the node runs the test */
#endif
#if SYNTH_PACKET_IS_COMPACT
    synth_remote detector; /* its `alarm`, `reason` and `findings` are the node's verdict */
#endif
    /* The rest is private. */
#ifdef SYNTH_NODE_METHOD
    synth_node_method method;
    bool stopped; /* the method must start afresh */
#ifdef SYNTH_DEAD_TIME
    synth_delay_line delay;
#endif
#endif
    const synth_parameters *parameters;
    synth_known known;
    uint16_t sequence, boot;
#ifdef SYNTH_TURNS
    synth_turns turns;
#endif
#if SYNTH_TRIGGER_HOLDS
    synth_real last[SYNTH_OUTPUTS];
#endif
#if SYNTH_TRIGGER_HOLDS || SYNTH_PACKET_IS_COMPACT
    SYNTH_COUNT age;
#endif
#if SYNTH_PACKET_INPUTS
    synth_real u[SYNTH_PACKET_INPUTS];
    bool knows_inputs;
#endif
#if SYNTH_PACKET_IS_COMPACT
    bool was_alarmed, was_testing;
#endif
} synth_node;

SYNTH_BEGIN_DECLARATIONS

/* Goes to step 0. The parameters are not copied, and must outlive the node. */
void synth_node_start(synth_node *node, const synth_parameters *parameters);

/* The same for an application that counts its starts, by which the remote side tells a restart from a replay.
 * Keep `boot` in memory that survives a reset, and add one before each call. It goes from 65535 to 1. */
void synth_node_resume(synth_node *node, const synth_parameters *parameters, uint16_t boot);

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
