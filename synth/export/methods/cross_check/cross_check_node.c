#include "node.h"

void synth_node_method_start(synth_node_method *method, const synth_parameters *p)
{
    synth_cross_checks_start(method, p);
}

bool synth_node_method_step(synth_node_method *method, const synth_parameters *p, const synth_real *y,
                            const synth_known *known, synth_evidence *evidence)
{
    bool was_alarmed = evidence->exceeded;
    synth_cross_checks_step(method, p, y, known, evidence);
    return evidence->exceeded || was_alarmed;
}
