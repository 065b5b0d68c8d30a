#include "norm.h"
#include "remote.h"

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    synth_generator_start(&method->generator, p);
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    synth_evidence *evidence = &findings->evidence;
    synth_real rms, from_inputs;

    synth_generator_step(&method->generator, p, received, known->u, findings);
    SYNTH_APPLY(method->residuals + method->slot * SYNTH_RESIDUALS, p, window_residual, evidence->residual);
    SYNTH_APPLY(method->inputs + method->slot * SYNTH_INPUTS, p, window_input, known->u);
    if (++method->slot == SYNTH_WINDOW) method->slot = 0;

    rms = synth_norm(method->residuals, SYNTH_WINDOW * SYNTH_RESIDUALS);
    from_inputs = synth_norm(method->inputs, SYNTH_WINDOW * SYNTH_INPUTS);
    evidence->statistic = findings->suspended ? 0 : (synth_square)rms;
    evidence->threshold = (synth_square)synth_add(p->level, from_inputs);
    evidence->exceeded = evidence->threshold < evidence->statistic;
}
