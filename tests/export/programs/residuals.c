/* A node with its own detector. For each sample of y and u it writes: sent, then the residual. */
#include <stdio.h>

#include "node.h"
#include "parameters.h"
#include "remote.h"

int main(void)
{
    static synth_node node;
    static synth_remote remote;
    synth_reading y[SYNTH_OUTPUTS];
    synth_inputs inputs;
    synth_node_start(&node, &synth_designed);
    synth_remote_start(&remote, &synth_designed, SYNTH_RELIABLE);
    while (fread(y, sizeof y, 1, stdin) == 1 && fread(&inputs, sizeof inputs, 1, stdin) == 1) {
        synth_packet packet;
        synth_real sent = synth_node_step(&node, y, &inputs, &packet);
        synth_remote_step(&remote, sent != 0 ? &packet : NULL, &inputs);
        fwrite(&sent, sizeof sent, 1, stdout);
        fwrite(remote.findings.evidence.residual, sizeof(synth_real), SYNTH_RESIDUALS, stdout);
    }
    return 0;
}
