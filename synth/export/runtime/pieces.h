/* A parameter block that arrives in pieces, each short enough for a 51-byte downlink: the lines of pieces.txt. */
#ifndef SYNTH_PIECES_H
#define SYNTH_PIECES_H

#include "block.h"

#define SYNTH_PIECE_SIZE 51U /* the last piece may be shorter */
#define SYNTH_PIECE_DATA 40U
#define SYNTH_PIECES ((SYNTH_BLOCK_SIZE + SYNTH_PIECE_DATA - 1U) / SYNTH_PIECE_DATA)

/* Both start as zeros. */
typedef struct {
    uint32_t tag; /* the CRC of the block that is being collected */
    uint8_t arrived[(SYNTH_PIECES + 7U) / 8U];
} synth_arrivals;

typedef struct {
    synth_arrivals arrivals;
    uint8_t block[SYNTH_BLOCK_SIZE];
} synth_pieces;

SYNTH_BEGIN_DECLARATIONS

/* Takes pieces in any order, and any number of times. A piece of another block starts that one afresh.
 * Returns SYNTH_INCOMPLETE until all have come, and then what synth_block_load makes of them.
 * A piece that is refused changes nothing. */
synth_status synth_pieces_feed(synth_pieces *pieces, synth_parameters *parameters, const uint8_t *piece,
                               size_t size);

/* The first piece that has not come, counted from 0, for an application that asks for it again. */
size_t synth_pieces_wanted(const synth_pieces *pieces);

/* The same two where RAM has no room for the block: it is collected in the application's store.
 * The old parameters stay valid during `write`, so a slow one may go on taking samples. */
synth_status synth_arrivals_feed(synth_arrivals *arrivals, synth_store_reader read, synth_store_writer write,
                                 synth_parameters *parameters, const uint8_t *piece, size_t size);
size_t synth_arrivals_wanted(const synth_arrivals *arrivals);

SYNTH_END_DECLARATIONS

#endif
