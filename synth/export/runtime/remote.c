#include "remote.h"

#include <string.h>

static void receive(synth_remote *remote, const synth_packet *packet)
{
    synth_received *received = &remote->received;
    bool in_step;
    received->fresh = received->gap = false;
    if (!packet || (remote->heard && packet->step == remote->last_step &&
                    (uint16_t)(packet->sequence + 1U) == remote->next_sequence)) {
        return;
    }
    in_step = packet->step == remote->known.step;
    received->fresh = remote->heard = true;
    received->gap = !in_step || packet->sequence != remote->next_sequence;
    received->flag = packet->alarm;
    synth_copy(received->y, packet->y, SYNTH_OUTPUTS);
    remote->next_sequence = (uint16_t)(packet->sequence + 1U);
    remote->last_step = remote->known.step = packet->step;
}

/* Updates the link's state. Returns whether lost packets may be misleading the test. */
static bool watch_link(synth_remote *remote)
{
    const synth_parameters *p = remote->parameters;
    bool recovering, overdue;
    if (remote->received.fresh) {
        remote->age = 0;
    } else if (remote->age < p->heartbeat) {
        remote->age++;
    }
    if (remote->received.gap && p->settle >= 0) remote->wait = p->settle;
    recovering = remote->wait != 0;
    if (recovering) remote->wait--;
    overdue = remote->age >= p->heartbeat;
    remote->link = recovering || remote->received.gap ? SYNTH_LINK_RECOVERING : SYNTH_LINK_UP;
    if (overdue || !remote->heard) remote->link = SYNTH_LINK_OVERDUE;
    return recovering || overdue;
}

/* Silence is only known to have been silence once the next packet shows no gap in the sequence. */
static bool confirm(synth_remote *remote, bool exceeded, bool misled)
{
    if (misled) {
        remote->findings.suspended = true;
        remote->raised = remote->pending = false;
    } else if (remote->received.fresh) {
        remote->raised = exceeded || (remote->pending && !remote->received.gap);
        remote->pending = false;
    } else {
        remote->raised = remote->raised && exceeded;
        remote->pending = (remote->pending || exceeded) && !remote->raised;
    }
    return remote->raised;
}

/* Changes the alarm once enough consecutive samples contradict it. */
static void persist(synth_remote *remote, bool exceeded)
{
    const synth_parameters *p = remote->parameters;
    if (exceeded == remote->alarm) {
        remote->streak = 0;
    } else if (++remote->streak >= (exceeded ? p->persistence : p->release)) {
        remote->alarm = exceeded;
        remote->streak = 0;
    }
}

void synth_remote_start(synth_remote *remote, const synth_parameters *parameters, synth_delivery delivery)
{
    memset(remote, 0, sizeof *remote);
    remote->parameters = parameters;
    remote->guarded = delivery == SYNTH_LOSSY && parameters->settle >= 0;
    synth_fill(remote->received.y, synth_missing(), SYNTH_OUTPUTS);
#ifdef SYNTH_REMOTE_METHOD
    synth_remote_method_start(&remote->method, parameters);
#endif
}

bool synth_remote_step(synth_remote *remote, const synth_packet *packet, const synth_inputs *inputs)
{
    const synth_parameters *p = remote->parameters;
    synth_findings *findings = &remote->findings;
    bool exceeded, misled;

    receive(remote, packet);
    misled = watch_link(remote);
    remote->out_of_range = !synth_know(&remote->known, p, inputs);
    if (!synth_confine(remote->received.y, p->y_range, SYNTH_OUTPUTS)) remote->out_of_range = true;

    findings->evidence.exceeded = remote->received.flag;
    findings->isolated = -1;
    findings->suspended = false;
#ifdef SYNTH_REMOTE_METHOD
    synth_remote_method_step(&remote->method, p, &remote->received, &remote->known, findings);
#endif

    exceeded = findings->evidence.exceeded && !findings->suspended;
    persist(remote, remote->guarded ? confirm(remote, exceeded, misled) : exceeded);
    if (!remote->alarm) findings->isolated = -1;
    remote->known.step++;
    return remote->alarm;
}
