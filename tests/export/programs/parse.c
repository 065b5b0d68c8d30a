/* Reads records of a kind, a 16-bit length and bytes. For each it writes the parser's status, and aborts
 * if a refusal changed anything. Each record gets memory of its own size, so that a sanitizer sees an overrun. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "block.h"
#include "parameters.h"
#include "remote.h"

static synth_remote remote;
static synth_inputs inputs;

static int load(const uint8_t *bytes, size_t size)
{
    synth_parameters p;
    synth_status status;
    memcpy(&p, &synth_designed, sizeof p);
    status = synth_block_load(&p, bytes, size);
    assert(status == SYNTH_OK || !memcmp(&p, &synth_designed, sizeof p));
    return status;
}

static int decode(const uint8_t *bytes, size_t size)
{
    static const synth_packet blank;
    synth_packet packet;
    synth_status status;
    memset(&packet, 0, sizeof packet);
    status = synth_packet_decode(&packet, &synth_designed, bytes, size);
    assert(status == SYNTH_OK || !memcmp(&packet, &blank, sizeof packet));
    synth_remote_step(&remote, status == SYNTH_OK ? &packet : NULL, &inputs);
    return status;
}

static int count_packets(const uint8_t *bytes, size_t size)
{
    synth_stream stream = {{0}, 0};
    synth_packet packet;
    int found = 0;
    while (size--) found += synth_stream_feed(&stream, &packet, &synth_designed, *bytes++) == SYNTH_OK;
    return found;
}

int main(void)
{
    uint8_t head[3];
    synth_remote_start(&remote, &synth_designed, SYNTH_LOSSY);
    while (fread(head, 1, 3, stdin) == 3) {
        size_t size = synth_read16(head + 1);
        uint8_t *bytes = malloc(size);
        if (fread(bytes, 1, size, stdin) != size) return 1;
        putchar((head[0] == 'b' ? load : head[0] == 'p' ? decode : count_packets)(bytes, size));
        free(bytes);
    }
    return 0;
}
