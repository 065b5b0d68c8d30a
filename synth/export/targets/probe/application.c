/* The least program that uses all of one side, the loader included. It is linked to be measured, never run. */
#include "block.h"
#include "designed.h"
#if SYNTH_HAS_NODE
#include "node.h"
#endif
#if SYNTH_HAS_REMOTE
#include "remote.h"
#endif

int main(void)
{
    static synth_parameters parameters;
    static synth_inputs inputs;
    static synth_packet packet;
    static uint8_t bytes[SYNTH_PACKET_SIZE];
#if SYNTH_HAS_NODE
    static synth_reading y[SYNTH_OUTPUTS];
    static synth_node node;
#endif
#if SYNTH_HAS_REMOTE
    static synth_remote remote;
#endif
    static volatile size_t size;
    const synth_parameters *p = &parameters;

    synth_copy_designed(&parameters);
    synth_block_load(&parameters, bytes, size);
#if SYNTH_HAS_NODE
    synth_node_start(&node, p);
#endif
#if SYNTH_HAS_REMOTE
    synth_remote_start(&remote, p, SYNTH_LOSSY);
#endif
    for (;;) {
#if SYNTH_HAS_NODE
        bool fresh = synth_node_step(&node, y, &inputs, &packet);
        if (fresh) synth_packet_encode(bytes, &packet);
#else
        bool fresh = synth_packet_decode(&packet, p, bytes, size) == SYNTH_OK;
#endif
#if SYNTH_HAS_REMOTE
        synth_remote_step(&remote, fresh ? &packet : NULL, &inputs);
#endif
    }
}
