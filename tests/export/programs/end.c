/* Either end of the link as a shared library, with an application's calls around it. */
#include <string.h>

#include "parameters.h"

static synth_parameters parameters[2];

/* Parameters of another design that computes the same: what the link sees of an update. */
static const synth_parameters *version(int updates)
{
    parameters[updates % 2] = synth_designed;
    parameters[updates % 2].design_id += (uint32_t)updates;
    return &parameters[updates % 2];
}

#if SYNTH_IS_REMOTE
#include "remote.h"

static synth_remote remote;

void start(int updates, int keeps)
{
    synth_kept kept;
    synth_remote_keep(&remote, &kept);
    if (keeps) {
        synth_remote_resume(&remote, version(updates), SYNTH_LOSSY, &kept);
    } else {
        synth_remote_start(&remote, version(updates), SYNTH_LOSSY);
    }
}

void expect(int updates)
{
    synth_remote_expect(&remote, version(updates));
}

/* `bytes` are the packets that came during this sample, all of one size. */
void step(const uint8_t *bytes, int count, int size, const synth_inputs *inputs, int *out)
{
    synth_packet packet;
    bool fresh = false;
    for (; count != 0; count--, bytes += size) {
        if (fresh) synth_remote_receive(&remote, &packet);
        fresh = synth_remote_decode(&remote, &packet, bytes, (size_t)size) == SYNTH_OK;
    }
    *out++ = synth_remote_step(&remote, fresh ? &packet : NULL, inputs);
    *out++ = remote.findings.suspended;
    *out++ = remote.reason;
    *out++ = remote.link;
    *out++ = remote.contradicted;
    *out = remote.findings.isolated;
}

#else
#include "node.h"

static synth_node node;

void start(int updates, int boot)
{
    synth_node_resume(&node, version(updates), (uint16_t)boot);
}

int step(const synth_reading *y, const synth_inputs *inputs, uint8_t *bytes)
{
    synth_packet packet;
    if (!synth_node_step(&node, y, inputs, &packet)) return 0;
    synth_packet_encode(bytes, &packet);
    return SYNTH_PACKET_SIZE;
}

#endif
