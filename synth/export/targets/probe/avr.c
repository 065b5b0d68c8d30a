/* Runs the check in simavr, which prints what is written to the serial port. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdlib.h>

#include "block_bytes.h"
#include "check.h"

#define PAINT 0xA5

extern uint8_t __heap_start; /* the first byte above the static data */
static volatile uint16_t overflows;
static uint16_t callers_stack;

ISR(TIMER1_OVF_vect)
{
    overflows++;
}

static void print(const char *text)
{
    for (; *text; text++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text;
    }
}

static void report(const char *name, uint32_t value)
{
    char digits[11];
    print(name);
    print(ultoa(value, digits, 10));
    print("\n");
}

/* Timer 1 counts the cycles from one call to the next. */
void check_working(bool working)
{
    static uint32_t cycles;
    if (working) {
        callers_stack = SP;
        TCNT1 = overflows = 0;
        TCCR1B = _BV(CS10);
    } else {
        cli();
        cycles = TCNT1;
        cycles += (uint32_t)(overflows + (bit_is_set(TIFR1, TOV1) && cycles < 0x8000)) << 16;
        TCCR1B = 0;
        sei();
        report("cycles ", cycles);
    }
}

int main(void)
{
    int row;
    uint8_t *byte;
    for (byte = &__heap_start; byte < (uint8_t *)SP; byte++) *byte = PAINT;
    UCSR0B = _BV(TXEN0);
    TIMSK1 = _BV(TOIE1);
    sei();
    report("verdict ", synth_check(block_bytes, sizeof block_bytes, &row));
    report("row ", row);
    for (byte = &__heap_start; *byte == PAINT; byte++) {}
    report("stack ", callers_stack - (uint16_t)byte + 3); /* with the return address of the call */
    cli();
    sleep_mode(); /* which ends the simulation */
}
