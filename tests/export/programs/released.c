/* Written against the first release's headers and calls. Never adapt it to later ones.
 *
 * The node loads the block that its argument names, then turns rows of y and u into records: the size of the
 * sample's packet, the packet, u, and its own alarm. The remote side prints the steps at which it alarms. */
#include <assert.h>
#include <stdio.h>

#include "block.h"
#include "parameters.h"
#include "remote.h"
#if SYNTH_HAS_NODE
#include "node.h"
#endif

static synth_remote remote;
static synth_inputs inputs;
static synth_packet packet;
static uint8_t bytes[SYNTH_PACKET_SIZE];

#if SYNTH_HAS_NODE

int main(int count, char **arguments)
{
    static uint8_t block[SYNTH_BLOCK_SIZE];
    static synth_parameters loaded;
    static synth_node node;
    synth_reading y[SYNTH_OUTPUTS];
    FILE *file = fopen(arguments[count - 1], "rb");
    assert(synth_block_load(&loaded, block, fread(block, 1, sizeof block, file)) == SYNTH_OK);
    assert(loaded.design_id == synth_designed.design_id);
    synth_node_start(&node, &loaded);
    synth_remote_start(&remote, &loaded, SYNTH_RELIABLE);
    while (fread(y, sizeof y, 1, stdin) && fread(inputs.u, sizeof inputs.u, 1, stdin)) {
        bool send = synth_node_step(&node, y, &inputs, &packet);
        if (send) synth_packet_encode(bytes, &packet);
        putchar(send ? sizeof bytes : 0);
        fwrite(bytes, sizeof bytes, send, stdout);
        fwrite(inputs.u, sizeof inputs.u, 1, stdout);
        putchar(synth_remote_step(&remote, send ? &packet : NULL, &inputs));
        assert(!node.out_of_range);
    }
    return fclose(file);
}

#else

int main(void)
{
    synth_stream stream = {{0}, 0};
    int size;
    synth_remote_start(&remote, &synth_designed, SYNTH_RELIABLE);
    for (int step = 0; (size = getchar()) != EOF; step++) {
        synth_status status = SYNTH_WRONG_SIZE;
        for (int i = 0; i < size; i++) {
            bytes[i] = (uint8_t)getchar();
            status = synth_stream_feed(&stream, &packet, &synth_designed, bytes[i]);
        }
        assert(status == synth_packet_decode(&packet, &synth_designed, bytes, (size_t)size));
        assert(fread(inputs.u, sizeof inputs.u, 1, stdin));
        if (synth_remote_step(&remote, status == SYNTH_OK ? &packet : NULL, &inputs)) printf("%d\n", step);
        assert(remote.alarm == getchar() && remote.link == SYNTH_LINK_UP && !remote.out_of_range);
        assert(remote.findings.suspended || remote.findings.evidence.threshold > 0);
    }
    return 0;
}

#endif
