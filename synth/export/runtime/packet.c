#include "packet.h"

#include <string.h>

/* CRC-16/CCITT-FALSE, a byte at a time. It begins at 0xFFFF. */
static uint16_t crc16(uint16_t crc, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        uint8_t x = (uint8_t)((crc >> 8) ^ bytes[i]);
        x = (uint8_t)(x ^ (x >> 4));
        crc = (uint16_t)((unsigned)crc << 8 ^ (unsigned)x << 12 ^ (unsigned)x << 5 ^ x);
    }
    return crc;
}

#if SYNTH_PACKET_IS_COMPACT

enum { AT_BOOT = 1, AT_SEQUENCE = 3, AT_STEP = 4, AT_FAULT = 8, AT_CRC = 9 };
enum { MARK = 0xD8, ALARM = 0x01, SUSPENDED = 0x02 };

/* There is no room for the design's identifier, so it enters the CRC instead. */
static uint16_t seal(const uint8_t *bytes, uint32_t design_id)
{
    uint8_t design[4];
    synth_write32(design, design_id);
    return crc16(crc16(0xFFFF, design, sizeof design), bytes, AT_CRC);
}

void synth_packet_encode(uint8_t *bytes, const synth_packet *packet)
{
    bytes[0] = (uint8_t)(MARK | (packet->alarm ? ALARM : 0) | (packet->suspended ? SUSPENDED : 0));
    synth_write16(bytes + AT_BOOT, packet->boot);
    bytes[AT_SEQUENCE] = (uint8_t)packet->sequence;
    synth_write32(bytes + AT_STEP, packet->step);
    bytes[AT_FAULT] = packet->fault;
    synth_write16(bytes + AT_CRC, seal(bytes, packet->design_id));
}

#if SYNTH_IS_REMOTE

synth_status synth_packet_decode(synth_packet *packet, const synth_parameters *p, const uint8_t *bytes,
                                 size_t size)
{
    if (size != SYNTH_PACKET_SIZE) return SYNTH_WRONG_SIZE;
    if ((bytes[0] & ~(ALARM | SUSPENDED)) != MARK) return SYNTH_DAMAGED;
    if (synth_read16(bytes + AT_CRC) != seal(bytes, p->design_id)) return SYNTH_DAMAGED;
    if (bytes[AT_FAULT] > SYNTH_FAULTS) return SYNTH_MISMATCHED;
    packet->design_id = p->design_id;
    packet->alarm = (bytes[0] & ALARM) != 0;
    packet->suspended = (bytes[0] & SUSPENDED) != 0;
    packet->boot = synth_read16(bytes + AT_BOOT);
    packet->sequence = bytes[AT_SEQUENCE];
    packet->step = synth_read32(bytes + AT_STEP);
    packet->fault = bytes[AT_FAULT];
    synth_fill(packet->y, synth_missing(), SYNTH_OUTPUTS);
    return SYNTH_OK;
}

#endif

#else

/* Version 2 is version 1 with a boot count, the number of inputs and the inputs ahead of the CRC. */
enum { AT_FLAGS = 1, AT_DESIGN = 2, AT_SEQUENCE = 6, AT_STEP = 8, AT_Y = 12, AT_CRC = SYNTH_PACKET_SIZE - 2 };
enum { AT_BOOT = SYNTH_PACKET_SIZE_1 - 2, AT_INPUTS = AT_BOOT + 2, AT_U = AT_INPUTS + 1 };
enum { ALARM = 0x01, FIXED_POINT = 0x02, FLOAT64 = 0x04, SUSPENDED = 0x08 };
enum { VERSION_1 = 0x10, OUR_VERSION = SYNTH_PACKET_VERSION << 4 };

#ifdef SYNTH_NODE_IS_FLOAT64
#define OUR_NUMBERS FLOAT64
typedef double wire_number;
typedef uint64_t wire_bits;
#define read_wire(at) (synth_read32(at) | (uint64_t)synth_read32((at) + 4) << 32)
#define write_wire(at, bits) (synth_write32(at, (uint32_t)(bits)), synth_write32((at) + 4, (uint32_t)((bits) >> 32)))
#else
#define OUR_NUMBERS (SYNTH_NODE_IS_FIXED ? FIXED_POINT : 0)
typedef float wire_number;
typedef uint32_t wire_bits;
#define read_wire synth_read32
#define write_wire synth_write32
#endif

typedef union {
    wire_number value;
    wire_bits bits;
} wire;

#if SYNTH_FIXED

/* Measurements travel as float32, which holds a fixed-point value exactly. This is the exponent
 * field of 2^15 units of each signal: the outputs, and then the inputs. */
static const int16_t exponents[SYNTH_OUTPUTS] = SYNTH_Y_EXPONENTS;
#if SYNTH_PACKET_INPUTS
static const int16_t input_exponents[SYNTH_PACKET_INPUTS] = SYNTH_U_EXPONENTS;
#define TOP_EXPONENT(i) (((i) < SYNTH_OUTPUTS ? exponents[i] : input_exponents[(i) - SYNTH_OUTPUTS]) + 127 + 15)
#else
#define TOP_EXPONENT(i) (exponents[i] + 127 + 15)
#endif

static wire_bits to_wire(synth_real value, int signal)
{
    uint16_t digits, high = (uint16_t)(value < 0 ? 0x8000U : 0U);
    int exponent = TOP_EXPONENT(signal);
    if (synth_is_missing(value)) return 0x7FC00000UL;
    if (value == 0) return 0;
    for (digits = (uint16_t)synth_abs(value); digits < 0x8000; digits = (uint16_t)(digits << 1)) exponent--;
    high = (uint16_t)(high | (unsigned)exponent << 7 | (digits >> 8 & 0x7FU));
    return (uint32_t)high << 16 | (uint16_t)(digits << 8);
}

#else

static wire_bits to_wire(synth_real value, int signal)
{
    wire number;
    (void)signal;
    number.value = (wire_number)value;
    return number.bits;
}

#endif

void synth_packet_encode(uint8_t *bytes, const synth_packet *packet)
{
    bytes[0] = SYNTH_PACKET_MARK;
    bytes[AT_FLAGS] = (uint8_t)(OUR_VERSION | OUR_NUMBERS | (packet->alarm ? ALARM : 0));
    synth_write32(bytes + AT_DESIGN, packet->design_id);
    synth_write16(bytes + AT_SEQUENCE, packet->sequence);
    synth_write32(bytes + AT_STEP, packet->step);
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        write_wire(bytes + AT_Y + SYNTH_WIRE_WIDTH * i, to_wire(packet->y[i], i));
    }
#if SYNTH_PACKET_INPUTS
    for (int i = 0; i < SYNTH_PACKET_INPUTS; i++) {
        synth_real u = packet->has_inputs ? packet->u[i] : synth_missing();
        write_wire(bytes + AT_U + SYNTH_WIRE_WIDTH * i, to_wire(u, SYNTH_OUTPUTS + i));
    }
#endif
#if SYNTH_PACKET_VERSION == 2
    synth_write16(bytes + AT_BOOT, packet->boot);
    bytes[AT_INPUTS] = SYNTH_PACKET_INPUTS;
    if (packet->suspended) bytes[AT_FLAGS] |= SUSPENDED;
#endif
    synth_write16(bytes + AT_CRC, crc16(0xFFFF, bytes, AT_CRC));
}

#if SYNTH_IS_REMOTE

/* False if the value is not one that a node with our units can send. */
static bool from_wire(synth_real *value, wire_bits bits, int signal)
{
#if SYNTH_FIXED
    int exponent = (int)(bits >> 23 & 0xFF), shift = TOP_EXPONENT(signal) - exponent;
    int32_t digits = shift < 1 || shift > 15 ? 0 : (int32_t)((bits >> 8 & 0x7FFF) | 0x8000) >> shift;
    *value = exponent == 0xFF ? synth_missing() : (synth_real)(bits >> 31 ? -digits : digits);
    return exponent == 0xFF || to_wire(*value, signal) == bits;
#else
    wire number;
    (void)signal;
    number.bits = bits;
    *value = synth_is_missing(number.value) ? synth_missing() : number.value;
    return true;
#endif
}

/* The bytes are as many as their version has. */
static synth_status read_fields(synth_packet *packet, const uint8_t *bytes, bool is_version_1)
{
    memset(packet, 0, sizeof *packet);
    packet->design_id = synth_read32(bytes + AT_DESIGN);
    packet->sequence = synth_read16(bytes + AT_SEQUENCE);
    packet->step = synth_read32(bytes + AT_STEP);
    packet->alarm = (bytes[AT_FLAGS] & ALARM) != 0;
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        if (!from_wire(&packet->y[i], read_wire(bytes + AT_Y + SYNTH_WIRE_WIDTH * i), i)) return SYNTH_MISMATCHED;
    }
    if (is_version_1) return SYNTH_OK;
#if SYNTH_PACKET_INPUTS
    for (int i = 0; i < SYNTH_PACKET_INPUTS; i++) {
        wire_bits bits = read_wire(bytes + AT_U + SYNTH_WIRE_WIDTH * i);
        if (!from_wire(&packet->u[i], bits, SYNTH_OUTPUTS + i)) return SYNTH_MISMATCHED;
    }
    packet->has_inputs = !synth_any_missing(packet->u, SYNTH_PACKET_INPUTS);
#endif
#if SYNTH_PACKET_VERSION == 2
    packet->boot = synth_read16(bytes + AT_BOOT);
    packet->suspended = (bytes[AT_FLAGS] & SUSPENDED) != 0;
    if (bytes[AT_INPUTS] != SYNTH_PACKET_INPUTS) return SYNTH_MISMATCHED;
#endif
    return SYNTH_OK;
}

static synth_status examine(const uint8_t *bytes, size_t size, int version)
{
    int flags = ALARM | FIXED_POINT | FLOAT64 | (version == VERSION_1 ? 0 : SUSPENDED);
    if (bytes[0] != SYNTH_PACKET_MARK) return SYNTH_DAMAGED;
    if (synth_read16(bytes + size - 2) != crc16(0xFFFF, bytes, size - 2)) return SYNTH_DAMAGED;
    if ((bytes[AT_FLAGS] & ~flags) != version) return SYNTH_WRONG_VERSION;
    return (bytes[AT_FLAGS] & (FIXED_POINT | FLOAT64)) == OUR_NUMBERS ? SYNTH_OK : SYNTH_MISMATCHED;
}

synth_status synth_packet_decode(synth_packet *packet, const synth_parameters *p, const uint8_t *bytes,
                                 size_t size)
{
    synth_packet found;
    synth_status status;
    bool is_version_1;
    if (size != SYNTH_PACKET_SIZE && size != SYNTH_PACKET_SIZE_1) return SYNTH_WRONG_SIZE;
    is_version_1 = SYNTH_PACKET_VERSION == 1 || (bytes[AT_FLAGS] & 0xF0) == VERSION_1;
    if (is_version_1) {
        status = size == SYNTH_PACKET_SIZE_1 ? examine(bytes, SYNTH_PACKET_SIZE_1, VERSION_1) : SYNTH_WRONG_SIZE;
    } else {
        status = size == SYNTH_PACKET_SIZE ? examine(bytes, SYNTH_PACKET_SIZE, OUR_VERSION) : SYNTH_WRONG_SIZE;
    }
    if (status != SYNTH_OK) return status;
    status = read_fields(&found, bytes, is_version_1);
    if (status != SYNTH_OK) return status;
    if (found.design_id != p->design_id) return SYNTH_MISMATCHED;
    memcpy(packet, &found, sizeof found);
    return SYNTH_OK;
}

#endif

#endif

#if SYNTH_IS_REMOTE

synth_status synth_stream_feed(synth_stream *stream, synth_packet *packet, const synth_parameters *p,
                               uint8_t byte)
{
    synth_status status;
    stream->bytes[stream->count++] = byte;
    status = synth_packet_decode(packet, p, stream->bytes, stream->count);
#if SYNTH_PACKET_VERSION == 2
    if (status != SYNTH_OK && status != SYNTH_MISMATCHED && stream->count > SYNTH_PACKET_SIZE_1) {
        const uint8_t *tail = stream->bytes + stream->count - SYNTH_PACKET_SIZE_1;
        if (synth_packet_decode(packet, p, tail, SYNTH_PACKET_SIZE_1) == SYNTH_OK) status = SYNTH_OK;
    }
#endif
    if (status == SYNTH_OK || status == SYNTH_MISMATCHED) {
        stream->count = 0;
    } else if (stream->count >= SYNTH_PACKET_SIZE) { /* a packet may start at the next byte */
        stream->count = SYNTH_PACKET_SIZE - 1;
        memmove(stream->bytes, stream->bytes + 1, SYNTH_PACKET_SIZE - 1);
    }
    return status;
}

#endif
