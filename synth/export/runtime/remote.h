/* The remote side: the order of packets, the method's step, the state of the link, and the alarm. */
#include "layout.h" /* ahead of the guard, so that it can object to a second detector's header */

#ifndef SYNTH_REMOTE_H
#define SYNTH_REMOTE_H

#include "packet.h"
#include "signals.h"
#include "timeline.h"

#ifdef SYNTH_TURNS
#include SYNTH_TURNS /* defines synth_turns, where an output wraps */
#endif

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
    /* To read after a step. All of it is about the sample SYNTH_LATENCY calls ago. */
    bool alarm;
    bool out_of_range; /* a signal lay outside the range that the export allowed for */
    bool contradicted; /* the node's flag has long been at odds with what this side's own filter sees */
    synth_link link;
    synth_reason reason; /* why `findings.suspended` */
    synth_findings findings;
    synth_received received;
    synth_known known;                  /* known.step is the step that the next call judges */
    const synth_parameters *parameters; /* those at work */
    /* The rest is private. */
    SYNTH_COUNT age, wait, streak, wary, lasted;
    uint32_t catching_up, failures;
    uint16_t next_sequence;
    uint8_t quiet, disputes;
    int named;
    synth_reason stopped; /* why the method waits to be started afresh */
    bool heard, lossy, pending, raised, has_tested, node_suspended;
#ifdef SYNTH_TURNS
    synth_turns turns;
#endif
#ifdef SYNTH_SEND_INPUTS
    synth_real u[SYNTH_INPUTS];
#endif
#ifdef SYNTH_DEAD_TIME
    synth_delay_line delay;
#endif
#if SYNTH_IS_REMOTE
    synth_timeline timeline;
#endif
#ifdef SYNTH_REMOTE_METHOD
    synth_remote_method method;
#endif
} synth_remote;

/* What should outlast a reset of the remote side. */
typedef struct {
    uint32_t step; /* packets up to this step of this boot are replays */
    uint16_t boot;
    uint16_t delay; /* the least that a packet has taken */
    bool alarm;
} synth_kept;

SYNTH_BEGIN_DECLARATIONS

/* Goes to step 0. The parameters are not copied, and must outlive the remote side. */
void synth_remote_start(synth_remote *remote, const synth_parameters *parameters, synth_delivery delivery);

/* Call once per sample, with that sample's own inputs, and with a packet that has come or NULL.
 * Returns the alarm, which a suspended sample leaves as it was. */
bool synth_remote_step(synth_remote *remote, const synth_packet *packet, const synth_inputs *inputs);

#if SYNTH_IS_REMOTE
/* For each further packet that has come during a sample, ahead of that sample's synth_remote_step. */
void synth_remote_receive(synth_remote *remote, const synth_packet *packet);

/* Announces an update. The remote side changes to `next` with the node's first packet of that design,
 * and has no more use for the old parameters once `remote->parameters` is `next`. */
void synth_remote_expect(synth_remote *remote, const synth_parameters *next);

/* synth_packet_decode for the parameters at work and for those expected. */
synth_status synth_remote_decode(const synth_remote *remote, synth_packet *packet, const uint8_t *bytes,
                                 size_t size);

/* Store `kept` whenever its alarm or its boot changes, and after a reset resume with it. */
void synth_remote_keep(const synth_remote *remote, synth_kept *kept);
void synth_remote_resume(synth_remote *remote, const synth_parameters *parameters, synth_delivery delivery,
                         const synth_kept *kept);
#endif

#ifdef SYNTH_REMOTE_METHOD
/* What the method supplies. Its state starts as zeros, at any step. Each step finds `findings` with the
 * node's flag as `evidence.exceeded` and as `own_view`, nothing isolated and nothing suspended. */
void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p);
void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings);
#endif

SYNTH_END_DECLARATIONS

#endif
