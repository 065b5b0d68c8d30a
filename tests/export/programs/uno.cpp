/* Runs the example sketch in simavr, with stand-ins for the Arduino core. It is sent the pieces in downlinks.h,
 * and is then reset. Prints the design and the boot count at each stage, and the RAM that was never used. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include <stdlib.h>

#include "downlinks.h"

enum { LED_BUILTIN, OUTPUT, PAINT = 0xA5 };
extern uint8_t __heap_start;
static unsigned long clock_us;

static struct {
    size_t at;
    void begin(long) {}
    bool available() { return at < sizeof downlinks; }
    int read() { return pgm_read_byte(downlinks + at++); }
    void write(const uint8_t *, size_t) {}
    size_t readBytes(uint8_t *bytes, size_t size)
    {
        for (size_t i = 0; i < size; i++) bytes[i] = read();
        return size;
    }
} Serial;

static unsigned long micros() { return clock_us += 3400; }
static void pinMode(int, int) {}
static void digitalWrite(int, bool) {}

#include "Updates.ino"

static void report(uint32_t value)
{
    char text[14] = "=";
    ultoa(value, text + 1, 10);
    for (const char *next = text;; next++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *next ? *next : '\n';
        if (!*next) return;
    }
}

static void report_stage()
{
    report(parameters.design_id);
    report(node.boot);
}

int main()
{
    uint8_t *byte;
    for (byte = &__heap_start; byte < (uint8_t *)SP; byte++) *byte = PAINT;
    UCSR0B = _BV(TXEN0);
    setup();
    report_stage();
    while (Serial.available()) loop();
    report_stage();
    setup();
    report_stage();
    eeprom_update_dword(FLASHED_DESIGN, 1); /* as if another sketch had stored the block */
    setup();
    report_stage();
    for (byte = &__heap_start; *byte == PAINT; byte++) {}
    report((uint8_t *)RAMEND - byte);
    cli();
    sleep_mode();
}
