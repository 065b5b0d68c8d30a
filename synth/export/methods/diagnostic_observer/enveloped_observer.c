#include "remote.h"

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    synth_envelope_start(method, p);
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    synth_envelope_step(method, p, received, known, findings);
}
