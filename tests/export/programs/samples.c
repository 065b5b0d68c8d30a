/* One side with its own detector, for any number format. For each sample of y and the inputs it writes
 * four doubles: sent, alarm, statistic, out of range. A remote side is given every sample. */
#include <stdio.h>

#include "parameters.h"
#include "remote.h"
#if SYNTH_HAS_NODE
#include "node.h"
#endif

int main(void)
{
    static synth_remote remote;
    static synth_packet packet;
    synth_inputs inputs;
#if SYNTH_HAS_NODE
    static synth_node node;
    synth_reading y[SYNTH_OUTPUTS];
    synth_node_start(&node, &synth_designed);
#else
    synth_real *y = packet.y;
#endif
    synth_remote_start(&remote, &synth_designed, SYNTH_RELIABLE);
    while (fread(y, sizeof *y, SYNTH_OUTPUTS, stdin) && fread(&inputs, sizeof inputs, 1, stdin)) {
        double row[4] = {1};
#if SYNTH_HAS_NODE
        row[0] = synth_node_step(&node, y, &inputs, &packet);
#endif
        row[1] = synth_remote_step(&remote, row[0] != 0 ? &packet : NULL, &inputs);
        row[2] = remote.findings.evidence.statistic;
        row[3] = remote.out_of_range;
        fwrite(row, sizeof row, 1, stdout);
        packet.step++, packet.sequence++;
    }
    return 0;
}
