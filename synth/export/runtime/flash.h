/* Constants that stay in flash. An AVR copies every other `const` to RAM, and reads flash by other instructions. */
#ifndef SYNTH_FLASH_H
#define SYNTH_FLASH_H

#ifdef __AVR__
#include <avr/pgmspace.h>
#define SYNTH_FLASH PROGMEM
#define SYNTH_COPY_FROM_FLASH memcpy_P
#define SYNTH_COMPARE_WITH_FLASH memcmp_P
#else
#include <string.h>
#define SYNTH_FLASH
#define SYNTH_COPY_FROM_FLASH memcpy
#define SYNTH_COMPARE_WITH_FLASH memcmp
#endif

#endif
