/* A node with its own detector. For each run of STEPS samples of y and u it writes the largest share of
 * a threshold that was used, and then the number of alarms. */
#include <stdio.h>

#include "node.h"
#include "parameters.h"
#include "remote.h"

int main(void)
{
    for (;;) {
        static synth_node node;
        static synth_remote remote;
        float found[2] = {0, 0};
        synth_node_start(&node, &synth_designed);
        synth_remote_start(&remote, &synth_designed, SYNTH_RELIABLE);
        for (int k = 0; k < STEPS; k++) {
            synth_reading y[SYNTH_OUTPUTS];
            synth_inputs inputs;
            synth_packet packet;
            float share;
            if (fread(y, sizeof y, 1, stdin) != 1) return 0;
            if (fread(inputs.u, sizeof *y, SYNTH_INPUTS, stdin) != SYNTH_INPUTS) return 1;
            found[1] += synth_remote_step(&remote, synth_node_step(&node, y, &inputs, &packet) ? &packet : NULL, &inputs);
            share = (float)remote.findings.evidence.statistic / (float)remote.findings.evidence.threshold;
            if (share > found[0]) found[0] = share;
        }
        fwrite(found, sizeof found, 1, stdout);
    }
}
