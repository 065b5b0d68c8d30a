/* Reads blocks, writes the loader's status for each, and runs the side on those that it took.
 * Every object has memory of its own, so that a sanitizer sees an overrun. */
#include <stdio.h>
#include <stdlib.h>

#include "block.h"
#if SYNTH_HAS_NODE
#include "node.h"
#else
#include "remote.h"
#endif

static void run(const synth_parameters *p)
{
    static synth_inputs inputs;
    static synth_packet packet;
#if SYNTH_HAS_NODE
    static synth_node node;
    static synth_reading y[SYNTH_OUTPUTS];
    synth_node_start(&node, p);
    for (int step = 0; step < 40; step++) {
        y[0] = step == 20 ? SYNTH_NO_READING : (synth_reading)(rand() % 3);
        synth_node_step(&node, y, &inputs, &packet);
    }
#else
    static synth_remote remote;
    synth_remote_start(&remote, p, SYNTH_LOSSY);
    packet.design_id = p->design_id;
    packet.sequence = 0;
    for (packet.step = 0; packet.step < 40; packet.step++) {
        bool sent = packet.step < 10 || rand() % 2, lost = packet.step > 20 && rand() % 4 == 0;
        packet.y[0] = packet.step == 30 ? synth_missing() : (synth_real)(rand() % 3);
        synth_remote_step(&remote, sent && !lost ? &packet : NULL, &inputs);
        if (sent) packet.sequence++;
    }
#endif
}

int main(void)
{
    static uint8_t block[SYNTH_BLOCK_SIZE];
    static synth_parameters parameters;
    while (fread(block, sizeof block, 1, stdin)) {
        synth_status status = synth_block_load(&parameters, block, sizeof block);
        putchar(status);
        if (status == SYNTH_OK) run(&parameters);
    }
    return 0;
}
