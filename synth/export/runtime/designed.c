#include "designed.h"

#include "flash.h"
#define SYNTH_DESIGNED_IN SYNTH_FLASH
#include "parameters.h"

void synth_copy_designed(synth_parameters *parameters)
{
    SYNTH_COPY_FROM_FLASH(parameters, &synth_designed, sizeof *parameters);
}
