/* The packets that a node sends. Their CRC finds damage; it is not authentication. */
#ifndef SYNTH_PACKET_H
#define SYNTH_PACKET_H

#include "bytes.h"

#define SYNTH_PACKET_MARK 0xD5
#ifdef SYNTH_NODE_IS_FLOAT64
#define SYNTH_WIRE_WIDTH 8
#else
#define SYNTH_WIRE_WIDTH 4
#endif

/* What this build's node sends: 1, 2, or 3 for the compact packet. A remote side for 2 also reads 1. */
#ifndef SYNTH_PACKET_VERSION
#define SYNTH_PACKET_VERSION 1
#define SYNTH_PACKET_INPUTS 0
#endif
#define SYNTH_PACKET_IS_COMPACT (SYNTH_PACKET_VERSION == 3)

#define SYNTH_PACKET_SIZE_1 (14 + SYNTH_WIRE_WIDTH * SYNTH_OUTPUTS)
#if SYNTH_PACKET_VERSION == 1
#define SYNTH_PACKET_SIZE SYNTH_PACKET_SIZE_1
#elif SYNTH_PACKET_VERSION == 2
#define SYNTH_PACKET_SIZE (SYNTH_PACKET_SIZE_1 + SYNTH_WIRE_WIDTH * SYNTH_PACKET_INPUTS + 3)
#else
#define SYNTH_PACKET_SIZE 11
#endif

typedef struct {
    uint32_t design_id;
    uint32_t step;               /* at which the sample was taken */
    uint16_t sequence;           /* counts packets, so that a gap tells loss from silence */
    synth_real y[SYNTH_OUTPUTS]; /* less the operating point */
    bool alarm;                  /* the node's own test was exceeded */
    bool suspended;              /* the node's own test did not run */
    uint16_t boot;               /* counts the node's starts; 0 if the application does not */
#if SYNTH_PACKET_INPUTS
    bool has_inputs;
    synth_real u[SYNTH_PACKET_INPUTS]; /* less u0: with `send_inputs` the inputs, or else their fading mean */
#endif
#if SYNTH_PACKET_IS_COMPACT
    uint8_t fault; /* the one that the node names, counted from 1; or 0 */
#endif
} synth_packet;

SYNTH_BEGIN_DECLARATIONS

/* Writes SYNTH_PACKET_SIZE bytes. */
void synth_packet_encode(uint8_t *bytes, const synth_packet *packet);

#if SYNTH_IS_REMOTE
/* Writes to `packet` only if the bytes are one intact packet of the design in `p`. */
synth_status synth_packet_decode(synth_packet *packet, const synth_parameters *p, const uint8_t *bytes,
                                 size_t size);

/* Finds packets on a link without frames, such as a serial line. Start with `count` at zero. */
typedef struct {
    uint8_t bytes[SYNTH_PACKET_SIZE];
    size_t count;
} synth_stream;

/* Takes the next byte. SYNTH_OK means that it completed `packet`; SYNTH_WRONG_SIZE, that more are needed. */
synth_status synth_stream_feed(synth_stream *stream, synth_packet *packet, const synth_parameters *p,
                               uint8_t byte);
#endif

SYNTH_END_DECLARATIONS

#endif
