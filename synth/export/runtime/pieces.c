#include "pieces.h"

#include <string.h>

#define MARK 0xB0U /* in the high four bits, with the version below */
#define VERSION 1U
#define LAST_DATA (SYNTH_BLOCK_SIZE - (SYNTH_PIECES - 1U) * SYNTH_PIECE_DATA)
#define BIT(index) ((uint8_t)(1U << ((index) % 8U)))

enum { AT_INDEX = 1, AT_TAG = 3, AT_DATA = 7, FRAME = AT_DATA + 4 };

size_t synth_arrivals_wanted(const synth_arrivals *arrivals)
{
    size_t index = 0;
    while (index < SYNTH_PIECES && (arrivals->arrived[index / 8U] & BIT(index)) != 0U) index++;
    return index;
}

size_t synth_pieces_wanted(const synth_pieces *pieces)
{
    return synth_arrivals_wanted(&pieces->arrivals);
}

/* Counts a good piece as arrived, and finds where in the block its data belong.
 * Returns SYNTH_OK for the one that completes the block, and SYNTH_INCOMPLETE for the other good ones. */
static synth_status note(synth_arrivals *arrivals, const uint8_t *piece, size_t size, size_t *at, size_t *length)
{
    size_t index;
    uint32_t tag;
    if (size <= FRAME || size > SYNTH_PIECE_SIZE) return SYNTH_WRONG_SIZE;
    if ((piece[0] & 0xF0U) != MARK) return SYNTH_DAMAGED;
    if (synth_read32(piece + size - 4) != synth_crc32(piece, size - 4)) return SYNTH_DAMAGED;
    if (piece[0] != (MARK | VERSION)) return SYNTH_WRONG_VERSION;

    index = synth_read16(piece + AT_INDEX);
    if (index >= SYNTH_PIECES) return SYNTH_MISMATCHED;
    if (size != FRAME + (index < SYNTH_PIECES - 1U ? SYNTH_PIECE_DATA : LAST_DATA)) return SYNTH_MISMATCHED;
    *at = index * SYNTH_PIECE_DATA;
    *length = size - FRAME;

    tag = synth_read32(piece + AT_TAG);
    if (tag != arrivals->tag) memset(arrivals->arrived, 0, sizeof arrivals->arrived);
    arrivals->tag = tag;
    arrivals->arrived[index / 8U] |= BIT(index);
    if (synth_arrivals_wanted(arrivals) < SYNTH_PIECES) return SYNTH_INCOMPLETE;

    memset(arrivals->arrived, 0, sizeof arrivals->arrived); /* so that a repeated last piece loads nothing again */
    return SYNTH_OK;
}

synth_status synth_pieces_feed(synth_pieces *pieces, synth_parameters *parameters, const uint8_t *piece,
                               size_t size)
{
    size_t at = 0, length = 0;
    synth_status status = note(&pieces->arrivals, piece, size, &at, &length);
    if (length != 0) memcpy(pieces->block + at, piece + AT_DATA, length);
    return status == SYNTH_OK ? synth_block_load(parameters, pieces->block, SYNTH_BLOCK_SIZE) : status;
}

synth_status synth_arrivals_feed(synth_arrivals *arrivals, synth_store_reader read, synth_store_writer write,
                                 synth_parameters *parameters, const uint8_t *piece, size_t size)
{
    size_t at = 0, length = 0;
    synth_status status = note(arrivals, piece, size, &at, &length);
    for (size_t i = 0; i < length; i++) write(at + i, piece[AT_DATA + i]);
    return status == SYNTH_OK ? synth_block_load_stored(parameters, read) : status;
}
