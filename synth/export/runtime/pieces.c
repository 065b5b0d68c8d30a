#include "pieces.h"

#include <string.h>

#define MARK 0xB0U /* in the high four bits, with the version below */
#define VERSION 1U
#define BIT(index) ((uint8_t)(1U << ((index) % 8U)))

enum { AT_INDEX = 1, AT_TAG = 3, AT_DATA = 7, FRAME = AT_DATA + 4 };

size_t synth_pieces_wanted(const synth_pieces *pieces)
{
    size_t index = 0;
    while (index < SYNTH_PIECES && (pieces->arrived[index / 8U] & BIT(index)) != 0U) index++;
    return index;
}

synth_status synth_pieces_feed(synth_pieces *pieces, synth_parameters *parameters, const uint8_t *piece,
                               size_t size)
{
    size_t index, length;
    uint32_t tag;
    if (size <= FRAME || size > SYNTH_PIECE_SIZE) return SYNTH_WRONG_SIZE;
    if ((piece[0] & 0xF0U) != MARK) return SYNTH_DAMAGED;
    if (synth_read32(piece + size - 4) != synth_crc32(piece, size - 4)) return SYNTH_DAMAGED;
    if (piece[0] != (MARK | VERSION)) return SYNTH_WRONG_VERSION;

    index = synth_read16(piece + AT_INDEX);
    if (index >= SYNTH_PIECES) return SYNTH_MISMATCHED;
    length = index < SYNTH_PIECES - 1U ? SYNTH_PIECE_DATA : SYNTH_BLOCK_SIZE - (SYNTH_PIECES - 1U) * SYNTH_PIECE_DATA;
    if (size != FRAME + length) return SYNTH_MISMATCHED;

    tag = synth_read32(piece + AT_TAG);
    if (tag != pieces->tag) memset(pieces->arrived, 0, sizeof pieces->arrived);
    pieces->tag = tag;
    memcpy(pieces->block + index * SYNTH_PIECE_DATA, piece + AT_DATA, length);
    pieces->arrived[index / 8U] |= BIT(index);
    if (synth_pieces_wanted(pieces) < SYNTH_PIECES) return SYNTH_INCOMPLETE;

    memset(pieces->arrived, 0, sizeof pieces->arrived); /* so that a repeated last piece loads nothing again */
    return synth_block_load(parameters, pieces->block, SYNTH_BLOCK_SIZE);
}
