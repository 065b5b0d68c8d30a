/* Feeds a fixed-point node constant readings, withholds the first sensor's at step 20, makes that sensor swing from
 * then on, and prints each step's alarm flag. */
#include <stdio.h>

#include "node.h"
#include "parameters.h"

int main(void)
{
    synth_node node;
    synth_packet packet;
    synth_inputs inputs = {{0}};
    synth_node_start(&node, &synth_designed);
    for (int k = 0; k < 100; k++) {
        synth_reading y[SYNTH_OUTPUTS] = {0};
        if (k >= 20) y[0] = k == 20 ? SYNTH_NO_READING : k % 2 ? 15000 : -15000;
        synth_node_step(&node, y, &inputs, &packet);
        putchar(packet.alarm ? '1' : '0');
    }
    return 0;
}
