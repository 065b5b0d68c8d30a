/* Reads a block and then a packet from standard input, and prints what they hold. */
#include <stdio.h>

#include "block.h"
#include "packet.h"

int main(void)
{
    uint8_t block[SYNTH_BLOCK_SIZE], bytes[SYNTH_PACKET_SIZE];
    synth_parameters p;
    synth_packet packet;
    if (synth_block_load(&p, block, fread(block, 1, sizeof block, stdin))) return 1;
    if (synth_packet_decode(&packet, &p, bytes, fread(bytes, 1, sizeof bytes, stdin))) return 2;
    printf("%g %g %d %d %d\n", p.gain[0], p.gain[1], p.counts[0], p.counts[1], p.shift);
    printf("%d %ld %g %g %d\n", packet.sequence, (long)packet.step, packet.y[0], packet.y[1], packet.alarm);
    return 0;
}
