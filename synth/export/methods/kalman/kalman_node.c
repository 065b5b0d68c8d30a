#include "node.h"

void synth_node_method_start(synth_node_method *method, const synth_parameters *p)
{
    synth_kalman_start(method, p);
}

bool synth_node_method_step(synth_node_method *method, const synth_parameters *p, const synth_real *y,
                            const synth_known *known, synth_evidence *evidence)
{
    bool was_alarmed = evidence->exceeded;
    synth_kalman_test(method, p, y, known, evidence);
    synth_kalman_move(method, p, evidence->exceeded);
    return evidence->exceeded || was_alarmed;
}
