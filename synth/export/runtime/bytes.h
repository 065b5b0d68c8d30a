/* Little-endian integers on any machine, and the verdict on bytes that came from outside. */
#ifndef SYNTH_BYTES_H
#define SYNTH_BYTES_H

#include "numbers.h"

typedef enum {
    SYNTH_OK,
    SYNTH_WRONG_SIZE,    /* truncated, or too long */
    SYNTH_DAMAGED,       /* the mark or the CRC is wrong */
    SYNTH_WRONG_VERSION, /* a format that this runtime does not read */
    SYNTH_MISMATCHED,    /* intact, but meant for another design or another build */
    SYNTH_OUT_OF_BOUNDS, /* an intact block, with a count or an index that its array has no room for */
    SYNTH_INCOMPLETE     /* a good piece of a block that still lacks others */
} synth_status;

uint16_t synth_read16(const uint8_t *bytes);
uint32_t synth_read32(const uint8_t *bytes);
void synth_write16(uint8_t *bytes, uint16_t value);
void synth_write32(uint8_t *bytes, uint32_t value);

#endif
