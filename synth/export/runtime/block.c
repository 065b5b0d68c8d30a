#include "block.h"

#define MARK 0x424E5953UL /* "SYNB" */
#define VERSION 1

enum { AT_VERSION = 4, AT_LAYOUT = 16, AT_LENGTH = 20 };

/* The members stand in order of width, so the only padding is at the end. */
#ifdef SYNTH_FLOAT64
#define WIDTH_AT(at) ((at) < SYNTH_END_OF_64_BITS ? 8 : (at) < SYNTH_END_OF_32_BITS ? 4 : 2)
#else
#define WIDTH_AT(at) ((at) < SYNTH_END_OF_32_BITS ? 4 : 2)
#endif
typedef char members_must_be_packed[sizeof(synth_parameters) - SYNTH_PAYLOAD_SIZE < WIDTH_AT(0) ? 1 : -1];

/* Where a block lies: in memory, unless there is a function to read it. */
typedef struct {
    const uint8_t *bytes;
    synth_store_reader read;
} source;

static uint8_t byte_at(const source *from, size_t at)
{
    return from->read ? from->read(at) : from->bytes[at];
}

static uint32_t number_at(const source *from, size_t at, uint8_t width)
{
    uint8_t bytes[4] = {0, 0, 0, 0};
    for (uint8_t i = 0; i < width; i++) bytes[i] = byte_at(from, at + i);
    return synth_read32(bytes);
}

/* A block is loaded too seldom to deserve a table. */
static uint32_t crc_of(const source *from, size_t size)
{
    uint32_t crc = UINT32_MAX;
    for (size_t at = 0; at < size; at++) {
        crc ^= byte_at(from, at);
        for (uint8_t bit = 0; bit < 8; bit++) {
            bool odd = crc & 1;
            crc >>= 1;
            if (odd) crc ^= 0xEDB88320UL;
        }
    }
    return ~crc;
}

#ifdef SYNTH_WITHIN_LIMITS
/* Whether `count` integers of `width` bytes, `stride` apart from the payload's byte `first` on, each exceed `least`
 * by at most `span`, and together by at most `spare`. One below `least` wraps around to a large excess. */
static bool within(const source *from, size_t first, uint8_t width, size_t stride, size_t count, int32_t least,
                   uint32_t span, uint32_t spare)
{
    for (size_t i = 0; i < count; i++) {
        uint32_t excess = number_at(from, SYNTH_BLOCK_HEAD + first + i * stride, width) - (uint32_t)least;
        if (width == 2) excess &= UINT16_MAX;
        if (excess > span || excess > spare) return false;
        spare -= excess;
    }
    return true;
}
#endif

static synth_status examine(const source *from, size_t size)
{
    size_t body;
    if (size < SYNTH_BLOCK_HEAD + 4) return SYNTH_WRONG_SIZE;
    body = size - 4;
    if (number_at(from, 0, 4) != MARK) return SYNTH_DAMAGED;
    if (number_at(from, AT_VERSION, 2) != VERSION) return SYNTH_WRONG_VERSION;
    if (number_at(from, AT_LENGTH, 4) != body - SYNTH_BLOCK_HEAD) return SYNTH_WRONG_SIZE;
    if (number_at(from, body, 4) != crc_of(from, body)) return SYNTH_DAMAGED;
    /* The layout's identifier covers the dimensions and the flags too. */
    if (number_at(from, AT_LAYOUT, 4) != SYNTH_LAYOUT || size != SYNTH_BLOCK_SIZE) return SYNTH_MISMATCHED;
#ifdef SYNTH_WITHIN_LIMITS
    if (!SYNTH_WITHIN_LIMITS(from)) return SYNTH_OUT_OF_BOUNDS;
#endif
    return SYNTH_OK;
}

static synth_status load(synth_parameters *parameters, const source *from, size_t size)
{
    const uint16_t one = 1;
    uint8_t *to = (uint8_t *)parameters;
    synth_status status = examine(from, size);
    if (status != SYNTH_OK || !parameters) return status;

    for (size_t at = 0; at < SYNTH_PAYLOAD_SIZE; at++) to[at] = byte_at(from, SYNTH_BLOCK_HEAD + at);
    if (*(const uint8_t *)&one == 0) { /* a big-endian machine: reverse each number's bytes */
        for (size_t at = 0; at < SYNTH_END_OF_16_BITS; at++) {
            to[at] = byte_at(from, SYNTH_BLOCK_HEAD + (at ^ (size_t)(WIDTH_AT(at) - 1)));
        }
    }
    return SYNTH_OK;
}

synth_status synth_block_load(synth_parameters *parameters, const uint8_t *block, size_t size)
{
    const source from = {block, NULL};
    return load(parameters, &from, size);
}

synth_status synth_block_load_stored(synth_parameters *parameters, synth_store_reader read)
{
    const source from = {NULL, read};
    return load(parameters, &from, SYNTH_BLOCK_SIZE);
}

uint32_t synth_crc32(const uint8_t *bytes, size_t size)
{
    const source from = {bytes, NULL};
    return crc_of(&from, size);
}
