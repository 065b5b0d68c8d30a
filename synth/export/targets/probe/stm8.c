/* Runs the check in the STM8 simulator, and reports through the simulator's interface byte. */
#include "block_bytes.h"
#include "check.h"

#define SIMULATOR (*(volatile uint8_t *)0x57FF)
#define STACK_FLOOR ((uint8_t *)0x1000)
#define STACK_TOP ((uint8_t *)0x1800)
#define PAINT 0xA5

/* The simulator breaks here, and counts the cycles from one call to the next. */
void check_working(bool working)
{
    (void)working;
}

static void report(uint16_t value)
{
    SIMULATOR = 'w', SIMULATOR = (uint8_t)value;
    SIMULATOR = 'w', SIMULATOR = (uint8_t)(value >> 8);
}

void main(void)
{
    int row;
    uint8_t *byte;
    for (byte = STACK_FLOOR; byte < (uint8_t *)&row - 16; byte++) *byte = PAINT;
    report(synth_check(block_bytes, sizeof block_bytes, &row));
    report(row);
    for (byte = STACK_FLOOR; *byte == PAINT; byte++) {}
    report(STACK_TOP - byte); /* as deep as the stack has been */
    for (;;) SIMULATOR = 's';
}
