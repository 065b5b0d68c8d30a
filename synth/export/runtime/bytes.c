#include "bytes.h"

uint16_t synth_read16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] | (uint16_t)bytes[1] << 8);
}

uint32_t synth_read32(const uint8_t *bytes)
{
    return synth_read16(bytes) | (uint32_t)synth_read16(bytes + 2) << 16;
}

void synth_write16(uint8_t *bytes, uint16_t value)
{
    bytes[0] = (uint8_t)value;
    bytes[1] = (uint8_t)(value >> 8);
}

void synth_write32(uint8_t *bytes, uint32_t value)
{
    synth_write16(bytes, (uint16_t)value);
    synth_write16(bytes + 2, (uint16_t)(value >> 16));
}
