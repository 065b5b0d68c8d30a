/* The remote side's clock, its recent inputs, and the packets that wait for their turn. All of it is private. */
#ifndef SYNTH_TIMELINE_H
#define SYNTH_TIMELINE_H

#include "packet.h"
#include "signals.h"

/* Why a sample is suspended. */
typedef enum {
    SYNTH_WATCHING,       /* it is not */
    SYNTH_STARTING,       /* the test has not yet caught up with the plant */
    SYNTH_NO_MEASUREMENT, /* a reading or a packet that the test needs is missing, or lately was */
    SYNTH_OVERDUE,        /* the first packet or a heartbeat has not come */
    SYNTH_LOST,           /* packets were lost, and the test has not yet forgotten it */
    SYNTH_LATE,           /* packets come later than `channel.latency`, or our clock runs fast */
    SYNTH_CLOCK,          /* our count of samples and the node's have parted */
    SYNTH_NO_INPUT,       /* an input or a scheduled value is missing */
    SYNTH_OTHER_INPUTS,   /* the node saw other inputs than we were given for that sample */
    SYNTH_NODE_SUSPENDED  /* the node says that its own test is not running */
} synth_reason;

#if SYNTH_IS_REMOTE

#define SYNTH_MOMENTS (SYNTH_LATENCY + 1)
#define SYNTH_WAITING (2 * SYNTH_MOMENTS + 2) /* room for a backlog that comes all at once */
#define SYNTH_REMEMBERED 4                    /* so many of a node's first packets are remembered */

#if SYNTH_PACKET_INPUTS && !defined(SYNTH_SEND_INPUTS)
#define SYNTH_COMPARES_INPUTS 1
#else
#define SYNTH_COMPARES_INPUTS 0
#endif

typedef struct {
    synth_inputs inputs;
#if SYNTH_COMPARES_INPUTS
    synth_real mean[SYNTH_INPUTS];
#endif
} synth_moment;

/* One run of the node, from a start to the next. */
typedef struct {
    uint32_t newest; /* the latest step that it has reported */
    uint16_t boot;
    uint32_t opening[SYNTH_REMEMBERED]; /* digests of its first readings; 0 where none came */
} synth_life;

typedef struct {
    synth_moment moments[SYNTH_MOMENTS]; /* a ring, with this sample's at `head` */
    synth_packet waiting[SYNTH_WAITING];
    uint8_t stages[SYNTH_WAITING];
#if SYNTH_COMPARES_INPUTS
    synth_real peaks[SYNTH_INPUTS];
    bool has_moved; /* an input has been other than zero */
#endif
    synth_life life;
    const synth_parameters *next; /* those that the node is expected to switch to */
    uint32_t retired;             /* the design that it switched from */
    uint32_t now;                 /* the node's step at this sample, if the fastest packet took no time */
    uint32_t taken;               /* the step of the last packet that the test got */
    uint32_t former;              /* how far the node's last life may have counted */
    uint32_t stray;               /* the step of the last packet that fitted nowhere */
    uint16_t slack;               /* how far the node may be ahead of `now` */
    uint16_t trial;               /* how far we take it to be */
    uint16_t least_delay;         /* of any packet whose pairing was sure */
    uint16_t head, recorded;
    uint8_t strays;               /* such packets in a row */
    uint8_t agreements;           /* packets in a row whose inputs have agreed with ours */
    synth_reason doubt;           /* why the last packet was refused */
    synth_reason unproven;        /* why packets and inputs may be paired wrongly, though none is refused */
    synth_reason broken;          /* why the test must start afresh */
    bool found, resumed, has_former, has_retired;
    bool echoes;  /* the old packets that come are known to be a replay */
    bool vouched; /* the test has been given packets of this life */
    bool slipped; /* the clock was last set back, for late packets */
    bool exact;   /* before that, the node's inputs were ours to the last digits */
    bool jumped;  /* the next packet shows a gap, whatever its sequence number */
} synth_timeline;

#endif

#endif
