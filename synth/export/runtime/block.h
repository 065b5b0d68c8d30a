/* New parameters without reflashing: the loader of parameters.bin.
 *
 * Its CRC finds damage. It is not authentication: anyone can compute one. */
#ifndef SYNTH_BLOCK_H
#define SYNTH_BLOCK_H

#include "bytes.h"

#define SYNTH_BLOCK_HEAD 24
#define SYNTH_BLOCK_SIZE (SYNTH_BLOCK_HEAD + SYNTH_PAYLOAD_SIZE + 4)

SYNTH_BEGIN_DECLARATIONS

/* The application's access to SYNTH_BLOCK_SIZE bytes of its own, such as an EEPROM. */
typedef uint8_t (*synth_store_reader)(size_t at);
typedef void (*synth_store_writer)(size_t at, uint8_t byte);

/* Writes to `parameters` only if the whole block is intact, has this build's layout and keeps every count
 * within its array, so that a bad one leaves the old parameters at work. With NULL it only examines the block.
 * After SYNTH_OK, start the node or the remote side again before its next step. */
synth_status synth_block_load(synth_parameters *parameters, const uint8_t *block, size_t size);

/* The same for a block in the application's store. It needs no RAM for the block. */
synth_status synth_block_load_stored(synth_parameters *parameters, synth_store_reader read);

/* The CRC-32 of zlib and Ethernet. */
uint32_t synth_crc32(const uint8_t *bytes, size_t size);

SYNTH_END_DECLARATIONS

#endif
