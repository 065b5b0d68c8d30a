#include "node.h"

void synth_node_method_start(synth_node_method *imm, const synth_parameters *p)
{
    synth_imm_start(imm, p);
}

bool synth_node_method_step(synth_node_method *imm, const synth_parameters *p, const synth_real *y,
                            const synth_known *known, synth_evidence *evidence)
{
    bool send, blind;
#ifdef SYNTH_LEARNS_START
    synth_real left[SYNTH_OUTPUTS];
    synth_copy(left, y, SYNTH_OUTPUTS);
    synth_imm_learn(imm, p, left, known->u, true, false);
    y = left;
#endif
    blind = synth_all_missing(y);
    synth_imm_look_ahead(imm, p, known->u, blind);
    send = synth_imm_must_send(imm, p, y, 1.0f);
    if (!send) {
        /* The alarm changes only with a packet, so that a lost one cannot raise it. */
        synth_imm_take_in_silence(imm, p, imm->reference, evidence);
        send = evidence->exceeded != imm->alarm;
    }
    if (send) {
        synth_imm_take_in(imm, p, blind ? NULL : y, y, evidence);
        imm->alarm = evidence->exceeded;
        imm->age = 0;
    }
    synth_imm_move_on(imm, p, known->u, blind);
    return send;
}
