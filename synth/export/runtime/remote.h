/* The remote side: the hold, the method's step, the state of the link, and the alarm. */
#include "layout.h" /* ahead of the guard, so that it can object to a second detector's header */

#ifndef SYNTH_REMOTE_H
#define SYNTH_REMOTE_H

#include "packet.h"
#include "signals.h"

#ifdef SYNTH_REMOTE_METHOD
#include SYNTH_REMOTE_METHOD /* defines synth_remote_method */
#endif

typedef enum {
    SYNTH_LINK_UP,        /* as far as is known, silence has been silence */
    SYNTH_LINK_OVERDUE,   /* the first packet or a heartbeat has not come */
    SYNTH_LINK_RECOVERING /* packets were lost, and the test has not yet forgotten it */
} synth_link;

typedef enum {
    SYNTH_LOSSY,   /* an alarm that begins in silence waits for a packet to show that none was lost */
    SYNTH_RELIABLE /* the same chip, or acknowledged packets: alarms do not wait */
} synth_delivery;

typedef struct {
    /* To read after a step. */
    bool alarm;
    bool out_of_range; /* a signal lay outside the range that the export allowed for */
    synth_link link;
    synth_findings findings;
    synth_received received;
    synth_known known; /* known.step is the step that the next call stands for */
    /* The rest is private. */
    const synth_parameters *parameters;
    SYNTH_COUNT age, wait, streak;
    uint32_t last_step;
    uint16_t next_sequence;
    bool heard, guarded, pending, raised;
#ifdef SYNTH_REMOTE_METHOD
    synth_remote_method method;
#endif
} synth_remote;

SYNTH_BEGIN_DECLARATIONS

/* Goes to step 0. The parameters are not copied, and must outlive the remote side. */
void synth_remote_start(synth_remote *remote, const synth_parameters *parameters, synth_delivery delivery);

/* Call once per sample, with that sample's packet, or NULL if none came. Returns the alarm.
 * A repeated packet is ignored. One of another step counts as a loss, and sets our step to the node's. */
bool synth_remote_step(synth_remote *remote, const synth_packet *packet, const synth_inputs *inputs);

#ifdef SYNTH_REMOTE_METHOD
/* What the method supplies. Its state starts as zeros. Each step finds `findings` with the node's flag
 * as `evidence.exceeded`, nothing isolated and nothing suspended. */
void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p);
void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings);
#endif

SYNTH_END_DECLARATIONS

#endif
