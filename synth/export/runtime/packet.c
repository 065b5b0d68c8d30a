#include "packet.h"

#include <string.h>

enum { AT_FLAGS = 1, AT_DESIGN = 2, AT_SEQUENCE = 6, AT_STEP = 8, AT_Y = 12, AT_CRC = SYNTH_PACKET_SIZE - 2 };
enum { ALARM = 0x01, FIXED_POINT = 0x02, FLOAT64 = 0x04, VERSION = 0x10 };

#ifdef SYNTH_NODE_IS_FLOAT64
#define OUR_FLAGS (VERSION | FLOAT64)
typedef double wire_number;
typedef uint64_t wire_bits;
#define read_wire(at) (synth_read32(at) | (uint64_t)synth_read32((at) + 4) << 32)
#define write_wire(at, bits) (synth_write32(at, (uint32_t)(bits)), synth_write32((at) + 4, (uint32_t)((bits) >> 32)))
#else
#define OUR_FLAGS (VERSION | (SYNTH_NODE_IS_FIXED ? FIXED_POINT : 0))
typedef float wire_number;
typedef uint32_t wire_bits;
#define read_wire synth_read32
#define write_wire synth_write32
#endif

typedef union {
    wire_number value;
    wire_bits bits;
} wire;

/* CRC-16/CCITT-FALSE, a byte at a time. */
static uint16_t crc16(const uint8_t *bytes)
{
    uint16_t crc = 0xFFFF;
    for (int i = 0; i < AT_CRC; i++) {
        uint8_t x = (uint8_t)(crc >> 8) ^ bytes[i];
        x ^= x >> 4;
        crc = (uint16_t)(crc << 8 ^ (uint16_t)x << 12 ^ (uint16_t)x << 5 ^ x);
    }
    return crc;
}

#if SYNTH_FIXED

/* Measurements travel as float32, which holds a fixed-point value exactly. This is the exponent
 * field of 2^15 units of each output. */
static const int16_t exponents[SYNTH_OUTPUTS] = SYNTH_Y_EXPONENTS;
#define TOP_EXPONENT(output) (exponents[output] + 127 + 15)

static wire_bits to_wire(synth_real value, int output)
{
    uint16_t digits, high = value < 0 ? 0x8000 : 0;
    int exponent = TOP_EXPONENT(output);
    if (synth_is_missing(value)) return 0x7FC00000UL;
    if (value == 0) return 0;
    for (digits = (uint16_t)synth_abs(value); digits < 0x8000; digits <<= 1) exponent--;
    high |= (uint16_t)(exponent << 7 | (digits >> 8 & 0x7F));
    return (uint32_t)high << 16 | (uint16_t)(digits << 8);
}

#else

static wire_bits to_wire(synth_real value, int output)
{
    wire number;
    (void)output;
    number.value = (wire_number)value;
    return number.bits;
}

#endif

void synth_packet_encode(uint8_t *bytes, const synth_packet *packet)
{
    bytes[0] = SYNTH_PACKET_MARK;
    bytes[AT_FLAGS] = (uint8_t)(OUR_FLAGS | (packet->alarm ? ALARM : 0));
    synth_write32(bytes + AT_DESIGN, packet->design_id);
    synth_write16(bytes + AT_SEQUENCE, packet->sequence);
    synth_write32(bytes + AT_STEP, packet->step);
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        write_wire(bytes + AT_Y + SYNTH_WIRE_WIDTH * i, to_wire(packet->y[i], i));
    }
    synth_write16(bytes + AT_CRC, crc16(bytes));
}

#if SYNTH_IS_REMOTE

/* False if the value is not one that a node with our units can send. */
static bool from_wire(synth_real *value, wire_bits bits, int output)
{
#if SYNTH_FIXED
    int exponent = (int)(bits >> 23 & 0xFF), shift = TOP_EXPONENT(output) - exponent;
    int32_t digits = shift < 1 || shift > 15 ? 0 : (int32_t)((bits >> 8 & 0x7FFF) | 0x8000) >> shift;
    *value = exponent == 0xFF ? synth_missing() : (synth_real)(bits >> 31 ? -digits : digits);
    return exponent == 0xFF || to_wire(*value, output) == bits;
#else
    wire number;
    (void)output;
    number.bits = bits;
    *value = synth_is_missing(number.value) ? synth_missing() : number.value;
    return true;
#endif
}

synth_status synth_packet_decode(synth_packet *packet, const synth_parameters *p, const uint8_t *bytes,
                                 size_t size)
{
    synth_real y[SYNTH_OUTPUTS];
    if (size != SYNTH_PACKET_SIZE) return SYNTH_WRONG_SIZE;
    if (bytes[0] != SYNTH_PACKET_MARK || synth_read16(bytes + AT_CRC) != crc16(bytes)) return SYNTH_DAMAGED;
    if ((bytes[AT_FLAGS] & ~(ALARM | FIXED_POINT | FLOAT64)) != VERSION) return SYNTH_WRONG_VERSION;
    if ((bytes[AT_FLAGS] & ~ALARM) != OUR_FLAGS) return SYNTH_MISMATCHED;
    if (synth_read32(bytes + AT_DESIGN) != p->design_id) return SYNTH_MISMATCHED;
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        if (!from_wire(&y[i], read_wire(bytes + AT_Y + SYNTH_WIRE_WIDTH * i), i)) return SYNTH_MISMATCHED;
    }
    packet->design_id = p->design_id;
    packet->sequence = synth_read16(bytes + AT_SEQUENCE);
    packet->step = synth_read32(bytes + AT_STEP);
    packet->alarm = bytes[AT_FLAGS] & ALARM;
    synth_copy(packet->y, y, SYNTH_OUTPUTS);
    return SYNTH_OK;
}

synth_status synth_stream_feed(synth_stream *stream, synth_packet *packet, const synth_parameters *p,
                               uint8_t byte)
{
    synth_status status;
    stream->bytes[stream->count++] = byte;
    status = synth_packet_decode(packet, p, stream->bytes, stream->count);
    if (status == SYNTH_DAMAGED || status == SYNTH_WRONG_VERSION) { /* a packet may start at the next byte */
        memmove(stream->bytes, stream->bytes + 1, --stream->count);
    } else if (status != SYNTH_WRONG_SIZE) {
        stream->count = 0;
    }
    return status;
}

#endif
