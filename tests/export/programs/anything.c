/* Entry points for Frama-C's Eva. Each stands for every sequence of bytes, sizes and inputs at once. */
#include "__fc_builtin.h"
#include "parameters.h"
#include "pieces.h"
#include "remote.h"

static volatile int again;
static synth_parameters parameters;
static synth_packet packet;

static uint8_t block[SYNTH_BLOCK_SIZE + 8], piece[SYNTH_PIECE_SIZE + 8], bytes[SYNTH_PACKET_SIZE + 8];

/* A message ends where its array does, so that a read beyond its size is an error. */
#define LAST(size, array) (array) + sizeof(array) - (size), (size)
#define SCRAMBLE(object) Frama_C_make_unknown((char *)&(object), sizeof(object))

void any_block(void)
{
    size_t size = Frama_C_size_t_interval(0, sizeof block);
    SCRAMBLE(block);
    //@ split size;
    synth_block_load(&parameters, LAST(size, block));
}

void any_pieces(void)
{
    static synth_pieces pieces;
    size_t size = Frama_C_size_t_interval(0, sizeof piece);
    SCRAMBLE(pieces);
    SCRAMBLE(piece);
    //@ split size;
    synth_pieces_feed(&pieces, &parameters, LAST(size, piece));
}

void any_packet(void)
{
    size_t size = Frama_C_size_t_interval(0, sizeof bytes);
    SCRAMBLE(parameters);
    SCRAMBLE(bytes);
    //@ split size;
    synth_packet_decode(&packet, &parameters, LAST(size, bytes));
}

void any_stream(void)
{
    static synth_stream stream;
    while (again) {
        //@ split stream.count;
        synth_stream_feed(&stream, &packet, &synth_designed, (uint8_t)Frama_C_interval(0, 255));
        //@ merge stream.count;
    }
}

void any_steps(void)
{
    static synth_remote remote;
    synth_inputs inputs;
    synth_remote_start(&remote, &synth_designed, again ? SYNTH_LOSSY : SYNTH_RELIABLE);
    //@ loop unroll 0;
    while (again) {
        bool fresh;
        SCRAMBLE(inputs);
        SCRAMBLE(bytes);
        fresh = synth_packet_decode(&packet, &synth_designed, bytes, SYNTH_PACKET_SIZE) == SYNTH_OK;
        if (fresh && again) {
            synth_remote_receive(&remote, &packet);
        } else {
            synth_remote_step(&remote, fresh ? &packet : NULL, &inputs);
        }
    }
}
