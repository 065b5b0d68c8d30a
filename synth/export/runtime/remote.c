#include "remote.h"

#include <string.h>

#if SYNTH_IS_REMOTE
#include "placing.h"
#endif

enum { QUIET = 64 };   /* samples in a row under the threshold that show a test to have caught up */
enum { DISPUTES = 8 }; /* packets in a row whose flag must be at odds with our own view */
enum { CREDIT = 4 };   /* samples for which a restart keeps an alarm, for each that it had lasted */
enum { CHANCES = 3 };  /* exceedances that are put down to chance under the pairing that held before */
enum { BRIEF = 8 };    /* a statistical alarm that lasted fewer samples may have come by chance */
enum { SILENCE = 32 }; /* silent samples after which an alarm no longer waits for a packet to end it */

/* The far end of compact packets has the node's verdict and nothing else. */
#define RELAYS (SYNTH_IS_REMOTE && SYNTH_PACKET_IS_COMPACT)
#define SEQUENCE_BITS (RELAYS ? 0xFFU : 0xFFFFU)
#if defined(SYNTH_SEND_INPUTS) && SYNTH_IS_REMOTE
#define TAKES_INPUTS 1
#else
#define TAKES_INPUTS 0
#endif

static void hold(synth_remote *remote, const synth_packet *packet, bool jumped)
{
    synth_received *received = &remote->received;
    received->fresh = packet != NULL;
    received->gap = false;
    if (!packet) return;
    received->gap = jumped || ((unsigned)(packet->sequence ^ remote->next_sequence) & SEQUENCE_BITS) != 0;
    received->flag = packet->alarm;
    synth_copy(received->y, packet->y, SYNTH_OUTPUTS);
    remote->next_sequence = (uint16_t)(packet->sequence + 1U);
    remote->node_suspended = packet->suspended;
    remote->heard = true;
#if RELAYS
    remote->named = packet->fault - 1;
#endif
#if TAKES_INPUTS
    synth_copy(remote->u, packet->u, SYNTH_INPUTS);
    if (!packet->has_inputs) synth_fill(remote->u, synth_missing(), SYNTH_INPUTS);
#endif
}

/* Updates the link's state. Returns why lost packets may be misleading the test, if they may. */
static synth_reason watch_link(synth_remote *remote)
{
    const synth_parameters *p = remote->parameters;
    bool recovering;
    if (remote->received.fresh) {
        remote->age = 0;
    } else if (remote->age < p->heartbeat) {
        remote->age++;
    }
    if (remote->received.gap && p->settle >= 0) remote->wait = p->settle;
    recovering = remote->wait != 0;
    if (recovering) remote->wait--;
    remote->link = recovering || remote->received.gap ? SYNTH_LINK_RECOVERING : SYNTH_LINK_UP;
    if (remote->age >= p->heartbeat || !remote->heard) remote->link = SYNTH_LINK_OVERDUE;
    if (!remote->lossy) return SYNTH_WATCHING;
    return remote->link == SYNTH_LINK_OVERDUE ? SYNTH_OVERDUE : recovering ? SYNTH_LOST : SYNTH_WATCHING;
}

/* Fills `known`. Returns whether every input is there. */
static bool take_inputs(synth_remote *remote, const synth_inputs *inputs)
{
    const synth_parameters *p = remote->parameters;
#if TAKES_INPUTS
    synth_inputs rest;
    bool whole = !synth_any_missing(remote->u, SYNTH_INPUTS);
    memcpy(&rest, inputs, sizeof rest);
    memcpy(rest.u, p->u0, sizeof rest.u);
    remote->out_of_range = !synth_know(&remote->known, p, &rest) || !whole;
    if (whole) synth_copy(remote->known.u, remote->u, SYNTH_INPUTS);
    if (!synth_confine(remote->known.u, p->u_range, SYNTH_INPUTS)) remote->out_of_range = true;
    return whole && !synth_lacks_input(&rest);
#else
    remote->out_of_range = !synth_know(&remote->known, p, inputs);
    return !synth_lacks_input(inputs);
#endif
}

static void start_method(synth_remote *remote)
{
    remote->stopped = SYNTH_WATCHING;
    remote->has_tested = remote->pending = remote->contradicted = false;
    remote->quiet = remote->disputes = 0;
    /* An alarm that may have come by chance is kept only in proportion to how long it has lasted. */
    remote->wary = remote->lasted <= SYNTH_RECOVERY / CREDIT ? (SYNTH_COUNT)(CREDIT * remote->lasted) : SYNTH_RECOVERY;
#if SYNTH_BLUNTED_BY_LOSS
    if (remote->alarm) remote->wary = SYNTH_RECOVERY;
#endif
#ifdef SYNTH_REMOTE_METHOD
    memset(&remote->method, 0, sizeof remote->method);
    synth_remote_method_start(&remote->method, remote->parameters);
#endif
#ifdef SYNTH_DEAD_TIME
    memset(&remote->delay, 0, sizeof remote->delay);
#endif
}

#ifdef SYNTH_DEAD_TIME

/* The method's step with the inputs that the plant feels now. */
static void step_behind_dead_time(synth_remote *remote)
{
    synth_known felt;
    synth_filling filling = synth_delay(&remote->delay, remote->parameters, &remote->known, &felt);
#ifdef SYNTH_REMOTE_METHOD
    if (filling == SYNTH_JUST_FULL) {
        memset(&remote->method, 0, sizeof remote->method);
        synth_remote_method_start(&remote->method, remote->parameters);
    }
    synth_remote_method_step(&remote->method, remote->parameters, &remote->received, &felt, &remote->findings);
#endif
    if (filling == SYNTH_FILLING) remote->findings.suspended = true;
}

#endif

/* Returns why the method makes no promise at this sample, if it makes none.
 * Whatever stops it has left its state wrong, so it starts afresh with the next packet that it can use. */
static synth_reason run_method(synth_remote *remote, const synth_inputs *inputs)
{
    synth_findings *findings = &remote->findings;
    bool whole = take_inputs(remote, inputs) || !SYNTH_REMOTE_TESTS;
#if defined(SYNTH_TURNS) && !RELAYS
    if (synth_turns_jumped(&remote->turns, remote->parameters->period, &remote->received)) {
        remote->stopped = SYNTH_STARTING;
    }
#endif
    if (!synth_confine(remote->received.y, remote->parameters->y_range, SYNTH_OUTPUTS)) remote->out_of_range = true;
    findings->evidence.exceeded = findings->own_view = remote->received.flag;
    findings->isolated = -1;
    findings->suspended = false;

    /* A lost packet may have told of another input. */
    if (TAKES_INPUTS && SYNTH_REMOTE_TESTS && remote->received.gap) remote->stopped = SYNTH_LOST;
    if (!whole && (remote->heard || !TAKES_INPUTS)) {
        remote->stopped = SYNTH_NO_INPUT;
    } else if (remote->node_suspended) {
        if (RELAYS) return SYNTH_NODE_SUSPENDED;
        remote->stopped = SYNTH_NODE_SUSPENDED;
    } else if (remote->stopped != SYNTH_WATCHING && remote->received.fresh) {
        start_method(remote);
        remote->catching_up = SYNTH_CATCH_UP;
    }
    if (remote->stopped != SYNTH_WATCHING) return remote->stopped;

#if defined(SYNTH_DEAD_TIME)
    step_behind_dead_time(remote);
#elif defined(SYNTH_REMOTE_METHOD)
    synth_remote_method_step(&remote->method, remote->parameters, &remote->received, &remote->known, findings);
#elif RELAYS
    /* A node never falls silent during an alarm or at its end, so such a silence is a lost packet. */
    findings->suspended = remote->received.flag && !remote->received.fresh;
    findings->isolated = remote->named;
#endif
    if (findings->suspended) return remote->has_tested ? SYNTH_NO_MEASUREMENT : SYNTH_STARTING;
    remote->has_tested = true;
    return SYNTH_WATCHING;
}

/* Returns whether the test has been under its threshold for long enough. */
static bool has_come_to_rest(synth_remote *remote, bool exceeded)
{
    remote->quiet = exceeded ? 0U : (uint8_t)(remote->quiet + (remote->quiet < QUIET));
    return remote->quiet >= QUIET;
}

/* A design that trusts x0 was started elsewhere. It waits until it is at rest, or the start has surely faded. */
static bool is_catching_up(synth_remote *remote, bool at_rest)
{
    if (at_rest) remote->catching_up = 0;
    if (remote->catching_up == 0) return false;
    remote->catching_up--;
    return true;
}

#if SYNTH_IS_REMOTE

/* Where the packets cannot show that they are paired with the right inputs, a test at rest has to.
 * Only a fault exceeds under every pairing that the declared latency allows, twice over. */
static synth_reason prove_pairing(synth_remote *remote, bool exceeded, bool at_rest)
{
    const uint32_t most = 2UL * SYNTH_MOMENTS + CHANCES;
    synth_timeline *t = &remote->timeline;
    if (at_rest) t->unproven = SYNTH_WATCHING;
    if (t->unproven != SYNTH_CLOCK) {
        remote->failures = 0;
        return t->unproven;
    }
    if (exceeded && remote->received.fresh) {
        if (t->trial != t->least_delay || remote->failures >= CHANCES) try_another_pairing(t);
        if (remote->failures <= most) remote->failures++;
    }
    return exceeded && remote->failures > most ? SYNTH_WATCHING : SYNTH_CLOCK;
}

static void compare_views(synth_remote *remote)
{
    /* A filter that may have been given another sample's inputs is no witness. */
    bool mispaired = (SYNTH_INPUTS || SYNTH_SCHEDULED) && (remote->timeline.slack != 0 || remote->timeline.slipped);
    if (SYNTH_REMOTE_TESTS || !remote->received.fresh) return;
    if (remote->findings.own_view == remote->received.flag || remote->out_of_range || mispaired) {
        remote->disputes = 0;
    } else if (remote->disputes < DISPUTES) {
        remote->disputes++;
    }
    remote->contradicted = remote->disputes >= DISPUTES;
}

#endif

/* Silence is only known to have been silence once the next packet shows no gap in the sequence. */
static bool confirm(synth_remote *remote, bool exceeded)
{
    if (remote->received.fresh) {
        remote->raised = exceeded || (remote->pending && !remote->received.gap);
        remote->pending = false;
    } else {
        remote->raised = remote->raised && (exceeded || (SYNTH_SILENCE_HOLDS && remote->age < SILENCE));
        remote->pending = (remote->pending || exceeded) && !remote->raised;
    }
    return remote->raised;
}

/* Changes the alarm once enough consecutive samples contradict it. A blunted test needs more to clear it. */
static void persist(synth_remote *remote, bool exceeded)
{
    const synth_parameters *p = remote->parameters;
    SYNTH_COUNT release = p->release;
    if (remote->wary != 0) {
        remote->wary--;
        if (release < SYNTH_RECOVERY) release = SYNTH_RECOVERY;
    }
    if (exceeded == remote->alarm) {
        remote->streak = 0;
    } else if (++remote->streak >= (exceeded ? p->persistence : release)) {
        remote->alarm = exceeded;
        remote->streak = remote->wary = 0;
    }
    if (!remote->alarm) remote->lasted = 0;
    if (remote->alarm && exceeded && remote->lasted < SYNTH_RECOVERY) remote->lasted++;
}

/* Without a heartbeat, a node whose all-clear was lost may never send again. */
static void end_chance_alarm(synth_remote *remote)
{
    int32_t heartbeat = remote->parameters->heartbeat;
    if (SYNTH_BLUNTED_BY_LOSS || !remote->lossy || heartbeat != INT32_MAX) return;
    if (remote->reason == SYNTH_NO_MEASUREMENT && remote->age == SILENCE && remote->lasted < BRIEF) {
        remote->alarm = remote->raised = false;
        remote->streak = remote->wary = remote->lasted = 0;
    }
}

/* One sample, in the node's order. `doubt` is what the timeline has against it. */
static void judge(synth_remote *remote, const synth_inputs *inputs, synth_reason doubt)
{
    synth_findings *findings = &remote->findings;
    int named = findings->isolated;
    synth_reason link = watch_link(remote), reason = run_method(remote, inputs);
    bool exceeded = findings->evidence.exceeded;

#if SYNTH_BLUNTED_BY_LOSS
    if (remote->received.gap && remote->alarm) remote->wary = SYNTH_RECOVERY;
#endif
    if (doubt != SYNTH_WATCHING) link = doubt;
    if (link != SYNTH_WATCHING && reason != SYNTH_NO_INPUT) reason = link;
    if (reason == SYNTH_WATCHING) {
        bool at_rest = has_come_to_rest(remote, exceeded);
        if (is_catching_up(remote, at_rest)) reason = SYNTH_STARTING;
#if SYNTH_IS_REMOTE
        if (reason == SYNTH_WATCHING) reason = prove_pairing(remote, exceeded, at_rest);
        if (reason == SYNTH_WATCHING) compare_views(remote);
#endif
    }

    remote->reason = reason;
    findings->suspended = reason != SYNTH_WATCHING;
    if (findings->suspended) {
        remote->pending = false;
        findings->isolated = named;
        end_chance_alarm(remote);
    } else {
        persist(remote, remote->lossy && remote->parameters->settle >= 0 ? confirm(remote, exceeded) : exceeded);
    }
    if (!remote->alarm) findings->isolated = -1;
}

void synth_remote_start(synth_remote *remote, const synth_parameters *parameters, synth_delivery delivery)
{
    memset(remote, 0, sizeof *remote);
    remote->parameters = parameters;
    remote->lossy = delivery == SYNTH_LOSSY;
    remote->findings.isolated = remote->named = -1;
    remote->node_suspended = RELAYS;
    synth_fill(remote->received.y, synth_missing(), SYNTH_OUTPUTS);
#if SYNTH_IS_REMOTE
    remote->timeline.taken = UINT32_MAX;
    remote->timeline.least_delay = UINT16_MAX;
    remote->known.step = due_step(&remote->timeline);
#endif
    start_method(remote);
}

#if SYNTH_IS_REMOTE

bool synth_remote_step(synth_remote *remote, const synth_packet *packet, const synth_inputs *inputs)
{
    synth_timeline *t = &remote->timeline;
    bool was_proven = t->unproven == SYNTH_WATCHING;
    if (packet) admit(t, packet);
    record(t, remote->parameters, inputs);
    for (int i = 0; i < SYNTH_WAITING; i++) {
        if (t->stages[i] == ARRIVED) t->stages[i] = place(t, &remote->parameters, &t->waiting[i]) ? PLACED : FREE;
    }
    if (t->broken != SYNTH_WATCHING) remote->stopped = t->broken;
    t->broken = SYNTH_WATCHING;
    if (was_proven && t->unproven != SYNTH_WATCHING) remote->quiet = 0;

    if (t->recorded < SYNTH_MOMENTS) {
        remote->link = SYNTH_LINK_OVERDUE;
        remote->reason = SYNTH_STARTING;
        remote->findings.suspended = true;
    } else {
        const synth_packet *due = take_due(t);
        remote->known.step = due_step(t);
        hold(remote, due, t->jumped);
        if (due) t->jumped = false;
        judge(remote, &moment(t, SYNTH_LATENCY)->inputs, due ? SYNTH_WATCHING : t->doubt);
    }
    t->now++;
    remote->known.step = due_step(t);
    return remote->alarm;
}

void synth_remote_receive(synth_remote *remote, const synth_packet *packet)
{
    admit(&remote->timeline, packet);
}

void synth_remote_expect(synth_remote *remote, const synth_parameters *next)
{
    remote->timeline.next = next;
}

synth_status synth_remote_decode(const synth_remote *remote, synth_packet *packet, const uint8_t *bytes,
                                 size_t size)
{
    const synth_parameters *next = remote->timeline.next;
    synth_status status = synth_packet_decode(packet, remote->parameters, bytes, size);
    return status != SYNTH_OK && next ? synth_packet_decode(packet, next, bytes, size) : status;
}

void synth_remote_keep(const synth_remote *remote, synth_kept *kept)
{
    kept->step = remote->timeline.life.newest;
    kept->boot = remote->timeline.life.boot;
    kept->delay = remote->timeline.least_delay;
    kept->alarm = remote->alarm;
}

void synth_remote_resume(synth_remote *remote, const synth_parameters *parameters, synth_delivery delivery,
                         const synth_kept *kept)
{
    synth_remote_start(remote, parameters, delivery);
    remote->timeline.life.newest = kept->step;
    remote->timeline.life.boot = kept->boot;
    remote->timeline.least_delay = kept->delay;
    remote->timeline.resumed = true;
    remote->alarm = remote->raised = kept->alarm;
    remote->lasted = kept->alarm ? SYNTH_RECOVERY : 0;
    remote->stopped = SYNTH_STARTING;
}

#else

/* On the node itself, every packet is of this very sample. */
bool synth_remote_step(synth_remote *remote, const synth_packet *packet, const synth_inputs *inputs)
{
    if (packet && !remote->heard && (packet->step != 0 || packet->boot > 1)) remote->stopped = SYNTH_STARTING;
    if (packet) remote->known.step = packet->step;
    hold(remote, packet, false);
    judge(remote, inputs, SYNTH_WATCHING);
    remote->known.step++;
    return remote->alarm;
}

#endif
