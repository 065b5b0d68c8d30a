#include "remote.h"

#ifdef SYNTH_LEARNS_START
#define IS_LEARNING (method->imm.learning)
#else
#define IS_LEARNING false
#endif

#if SYNTH_TRIGGER_INNOVATION

#define SURELY_INSIDE 0.95f /* the share of the box within which rounding cannot explain a packet */
#define LEAP 50.0f

static bool is_leap(const synth_imm *imm, const synth_parameters *p, const synth_real *y)
{
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        if (synth_is_missing(y[h])) continue;
        if (synth_abs(y[h] - imm->reference[h]) > p->box_reach[h] + LEAP * imm->deviation[h]) return true;
    }
    return false;
}

/* A node in step would not have sent what the mirror would have kept back, nor been silent just before
 * a leap several times running. */
static void weigh_packet(synth_remote_method *method, const synth_parameters *p, const synth_real *y)
{
    synth_imm *imm = &method->imm;
    synth_evidence if_silent;
    if (imm->age > 1) method->doubts = is_leap(imm, p, y) ? method->doubts + 1 : 0;
    if (synth_imm_must_send(imm, p, y, SURELY_INSIDE)) return;
    synth_imm_take_in_silence(imm, p, imm->reference, &if_silent);
    if (if_silent.exceeded == imm->alarm) method->doubts = SYNTH_ASTRAY;
}

/* Returns whether the step was blind. */
static bool take_in(synth_remote_method *method, const synth_parameters *p, const synth_received *received,
                    const synth_real *u, synth_evidence *evidence)
{
    synth_imm *imm = &method->imm;
    bool in_step = method->doubts < SYNTH_ASTRAY;
    bool blind = received->fresh ? synth_all_missing(received->y) : !in_step;
    synth_imm_look_ahead(imm, p, u, blind && received->fresh);
    if (received->fresh && in_step) weigh_packet(method, p, received->y);
    if (received->fresh || blind) {
        synth_imm_take_in(imm, p, blind ? NULL : received->y, received->y, evidence);
    } else {
        synth_imm_take_in_silence(imm, p, imm->reference, evidence);
    }
    if (received->fresh) imm->age = 0;
    imm->alarm = received->flag;
    return blind;
}

#else

/* Returns whether the step was blind. On a periodic link, a step without a packet is. */
static bool take_in(synth_remote_method *method, const synth_parameters *p, const synth_received *received,
                    const synth_real *u, synth_evidence *evidence)
{
    bool blind = synth_all_missing(received->y) || (SYNTH_TRIGGER_PERIODIC && !received->fresh);
    synth_imm_look_ahead(&method->imm, p, u, blind);
    if (received->fresh || blind) {
        synth_imm_take_in(&method->imm, p, blind ? NULL : received->y, received->y, evidence);
    } else {
        synth_imm_take_in_silence(&method->imm, p, received->y, evidence);
    }
    return blind;
}

#endif

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    synth_imm_start(&method->imm, p);
#if !SYNTH_TRIGGER_PERIODIC
    method->fallback = method->imm.bank;
#endif
    method->doubts = p->first_doubts;
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p, const synth_received *received,
                              const synth_known *known, synth_findings *findings)
{
    bool blind;
#ifdef SYNTH_LEARNS_START
    synth_received left = *received;
#endif
#if !SYNTH_TRIGGER_PERIODIC
    bool wary = !SYNTH_TRIGGER_INNOVATION || method->doubts < SYNTH_ASTRAY;
    if (wary && received->gap) {
        method->imm.bank = method->fallback;
        method->imm.window = method->fallback_window;
        method->doubts = SYNTH_ASTRAY;
    }
#endif
#ifdef SYNTH_LEARNS_START
    findings->suspended = synth_imm_learn(&method->imm, p, left.y, known->u, left.fresh, left.gap) && !left.flag;
    /* A node sends every sample that it learns from, so a mirror that lacks one has parted from it. */
    if (SYNTH_TRIGGER_INNOVATION && method->imm.learning && !left.fresh) method->doubts = SYNTH_ASTRAY;
    received = &left;
#endif
    blind = take_in(method, p, received, known->u, &findings->evidence);
#if SYNTH_TRIGGER_INNOVATION
    findings->own_view = findings->evidence.exceeded;
    findings->evidence.exceeded = received->flag; /* the node's flag stays the alarm */
#endif
    findings->isolated = synth_imm_name_fault(&method->imm, findings->fault_estimate);
    synth_imm_move_on(&method->imm, p, known->u, blind);
#if !SYNTH_TRIGGER_PERIODIC
    if (wary && (received->fresh || IS_LEARNING)) {
        method->fallback = method->imm.bank;
        method->fallback_window = method->imm.window;
    } else if (wary) {
        synth_bank_finish_prediction(&method->fallback, p);
        synth_bank_begin_prediction(&method->fallback, p, known->u);
    }
#endif
}
