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
#define SYNTH_PACKET_SIZE (14 + SYNTH_WIRE_WIDTH * SYNTH_OUTPUTS)

typedef struct {
    uint32_t design_id;
    uint32_t step;               /* at which the sample was taken */
    uint16_t sequence;           /* counts packets, so that a gap tells loss from silence */
    synth_real y[SYNTH_OUTPUTS]; /* less the operating point */
    bool alarm;                  /* the node's own test was exceeded */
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
