#include "block.h"

#include <string.h>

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

/* A block is loaded too seldom to deserve a table. */
uint32_t synth_crc32(const uint8_t *bytes, size_t size)
{
    uint32_t crc = UINT32_MAX;
    for (size_t at = 0; at < size; at++) {
        crc ^= bytes[at];
        for (uint8_t bit = 0; bit < 8; bit++) {
            bool odd = crc & 1;
            crc >>= 1;
            if (odd) crc ^= 0xEDB88320UL;
        }
    }
    return ~crc;
}

#ifdef SYNTH_WITHIN_LIMITS
/* Whether `count` integers of `width` bytes, `stride` apart, each exceed `least` by at most `span`, and
 * together by at most `spare`. One below `least` wraps around to a large excess, signed or not. */
static bool within(const uint8_t *first, uint8_t width, size_t stride, size_t count, int32_t least, uint32_t span,
                   uint32_t spare)
{
    for (size_t i = 0; i < count; i++) {
        const uint8_t *at = first + i * stride;
        uint32_t excess = (width == 4 ? synth_read32(at) : width == 2 ? synth_read16(at) : *at) - (uint32_t)least;
        if (width == 2) excess &= UINT16_MAX;
        if (excess > span || excess > spare) return false;
        spare -= excess;
    }
    return true;
}
#endif

static synth_status examine(const uint8_t *block, size_t size)
{
    size_t body;
    if (size < SYNTH_BLOCK_HEAD + 4) return SYNTH_WRONG_SIZE;
    body = size - 4;
    if (synth_read32(block) != MARK) return SYNTH_DAMAGED;
    if (synth_read16(block + AT_VERSION) != VERSION) return SYNTH_WRONG_VERSION;
    if (synth_read32(block + AT_LENGTH) != body - SYNTH_BLOCK_HEAD) return SYNTH_WRONG_SIZE;
    if (synth_read32(block + body) != synth_crc32(block, body)) return SYNTH_DAMAGED;
    /* The layout's identifier covers the dimensions and the flags too. */
    if (synth_read32(block + AT_LAYOUT) != SYNTH_LAYOUT || size != SYNTH_BLOCK_SIZE) return SYNTH_MISMATCHED;
#ifdef SYNTH_WITHIN_LIMITS
    if (!SYNTH_WITHIN_LIMITS(block + SYNTH_BLOCK_HEAD)) return SYNTH_OUT_OF_BOUNDS;
#endif
    return SYNTH_OK;
}

synth_status synth_block_load(synth_parameters *parameters, const uint8_t *block, size_t size)
{
    const uint16_t one = 1;
    uint8_t *to = (uint8_t *)parameters;
    synth_status status = examine(block, size);
    if (status != SYNTH_OK) return status;

    block += SYNTH_BLOCK_HEAD;
    memcpy(to, block, SYNTH_PAYLOAD_SIZE);
    if (*(const uint8_t *)&one == 0) { /* a big-endian machine: reverse each number's bytes */
        for (size_t at = 0; at < SYNTH_END_OF_16_BITS; at++) to[at] = block[at ^ (size_t)(WIDTH_AT(at) - 1)];
    }
    return SYNTH_OK;
}
