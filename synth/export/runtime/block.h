/* New parameters without reflashing: the loader of parameters.bin.
 *
 * Its CRC finds damage. It is not authentication: anyone can compute one. */
#ifndef SYNTH_BLOCK_H
#define SYNTH_BLOCK_H

#include "bytes.h"

#define SYNTH_BLOCK_HEAD 24
#define SYNTH_BLOCK_SIZE (SYNTH_BLOCK_HEAD + SYNTH_PAYLOAD_SIZE + 4)

SYNTH_BEGIN_DECLARATIONS

/* Writes to `parameters` only if the whole block is intact, has this build's layout and keeps every count
 * within its array, so that a bad one leaves the old parameters at work.
 * After SYNTH_OK, start the node or the remote side again before its next step. */
synth_status synth_block_load(synth_parameters *parameters, const uint8_t *block, size_t size);

/* The CRC-32 of zlib and Ethernet. */
uint32_t synth_crc32(const uint8_t *bytes, size_t size);

SYNTH_END_DECLARATIONS

#endif
