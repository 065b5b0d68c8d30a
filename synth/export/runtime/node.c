#include "node.h"

#include <string.h>

#if SYNTH_TRIGGER_HOLDS

#define IS_SATURATED(value) (synth_abs(value) == SYNTH_REAL_MAX)

/* With e the change since the last packet: whether e' omega e is within the trigger's limit.
 * Silence vouches for that, so whatever saturates or overflows on the way is not close. */
static bool is_close(const synth_parameters *p, const synth_real *last, const synth_real *y)
{
    synth_real change[SYNTH_OUTPUTS], weighted[SYNTH_OUTPUTS];
    synth_square limit;
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        if (synth_is_missing(last[i]) || synth_is_missing(y[i])) return false;
        change[i] = synth_subtract(last[i], y[i]);
#if SYNTH_FIXED
        if (IS_SATURATED(y[i]) || IS_SATURATED(last[i]) || IS_SATURATED(change[i])) return false;
#endif
    }
#if SYNTH_TRIGGER_RELATIVE
    SYNTH_APPLY(weighted, p, trigger_size, y);
    limit = synth_sum_of_squares(weighted, SYNTH_OUTPUTS);
#if !SYNTH_FIXED
    if (synth_is_missing(limit)) return false;
#endif
#else
    limit = p->trigger_limit;
#endif
    SYNTH_APPLY(weighted, p, trigger_change, change);
    return synth_sum_of_squares(weighted, SYNTH_OUTPUTS) <= limit;
}

static bool trigger(synth_node *node, const synth_real *y, bool forced)
{
    const synth_parameters *p = node->parameters;
    if (++node->age < p->heartbeat && !forced && is_close(p, node->last, y)) return false;
    node->age = 0;
    synth_copy(node->last, y, SYNTH_OUTPUTS);
    return true;
}

#endif

#if SYNTH_PACKET_INPUTS

/* Returns whether the packet must go, for the remote side's u to be right. */
static bool attach_inputs(synth_node *node, const synth_inputs *inputs, synth_packet *packet)
{
    bool changed = false;
#ifdef SYNTH_SEND_INPUTS
    synth_deviate(packet->u, inputs->u, node->parameters->u0, SYNTH_INPUTS);
    for (int i = 0; i < SYNTH_INPUTS; i++) {
        changed = changed || synth_is_missing(packet->u[i]) || packet->u[i] != node->u[i];
    }
    synth_copy(node->u, packet->u, SYNTH_INPUTS);
    node->knows_inputs = true;
#else
    /* A node that only sends need not know u: it may pass NULL, or zeros for ever. */
    if (inputs) {
        synth_blend_inputs(node->u, node->parameters, inputs);
        for (int i = 0; i < SYNTH_INPUTS; i++) node->knows_inputs = node->knows_inputs || inputs->u[i] != 0;
    }
    synth_copy(packet->u, node->u, SYNTH_INPUTS);
#endif
    packet->has_inputs = node->knows_inputs && !synth_any_missing(packet->u, SYNTH_INPUTS);
    return changed && !SYNTH_NODE_TESTS;
}

#endif

#ifdef SYNTH_NODE_METHOD

static void restart_method(synth_node *node)
{
    memset(&node->method, 0, sizeof node->method);
    synth_node_method_start(&node->method, node->parameters);
}

static bool step_method(synth_node *node, const synth_real *y, bool resumes)
{
    const synth_parameters *p = node->parameters;
#ifdef SYNTH_DEAD_TIME
    synth_known felt;
    synth_filling filling;
    bool send;
    if (resumes) memset(&node->delay, 0, sizeof node->delay);
    filling = synth_delay(&node->delay, p, &node->known, &felt);
    if (resumes || filling == SYNTH_JUST_FULL) restart_method(node);
    send = synth_node_method_step(&node->method, p, y, &felt, &node->evidence);
    if (filling == SYNTH_FILLING) {
        node->evidence.statistic = 0;
        node->evidence.exceeded = false;
    }
    return send || filling == SYNTH_FILLING || (SYNTH_TRIGGER_HOLDS && filling == SYNTH_JUST_FULL);
#else
    if (resumes) restart_method(node);
    return synth_node_method_step(&node->method, p, y, &node->known, &node->evidence);
#endif
}

/* Returns whether the method wants the sample sent. */
static bool run_method(synth_node *node, const synth_real *y, const synth_inputs *inputs, synth_packet *packet)
{
    const synth_parameters *p = node->parameters;
    bool resumes = node->stopped, send = true;
    if (!synth_know(&node->known, p, inputs)) node->out_of_range = true;
    /* A packet of version 1 cannot say that the test has stopped. */
    node->stopped = packet->suspended = SYNTH_PACKET_VERSION != 1 && synth_lacks_input(inputs);
    if (node->stopped) {
        node->evidence.exceeded = false;
    } else {
        send = step_method(node, y, resumes) || resumes;
    }
    packet->alarm = node->evidence.exceeded;
    return send;
}

#endif

#if SYNTH_PACKET_IS_COMPACT

/* Puts the detector's verdict in the packet. It is sent at every alarm, when it changes, and as a heartbeat. */
static bool report(synth_node *node, const synth_inputs *inputs, synth_packet *packet)
{
    synth_remote *detector = &node->detector;
    bool send;
    packet->sequence = (uint16_t)packet->step; /* the detector gets every sample */
    packet->alarm = synth_remote_step(detector, packet, inputs);
    packet->suspended = detector->findings.suspended;
    packet->fault = (uint8_t)(detector->findings.isolated < UINT8_MAX ? detector->findings.isolated + 1 : 0);
    node->out_of_range = node->out_of_range || detector->out_of_range;
#if !defined(SYNTH_NODE_METHOD)
    memcpy(&node->evidence, &detector->findings.evidence, sizeof node->evidence);
#endif
    send = ++node->age >= node->parameters->heartbeat || packet->alarm || node->was_alarmed ||
           packet->suspended == node->was_testing;
    node->was_alarmed = packet->alarm;
    node->was_testing = !packet->suspended;
    if (send) node->age = 0;
    return send;
}

#endif

void synth_node_start(synth_node *node, const synth_parameters *parameters)
{
    synth_node_resume(node, parameters, 0);
}

void synth_node_resume(synth_node *node, const synth_parameters *parameters, uint16_t boot)
{
    memset(node, 0, sizeof *node);
    node->parameters = parameters;
    node->boot = boot;
#if SYNTH_TRIGGER_HOLDS
    synth_fill(node->last, synth_missing(), SYNTH_OUTPUTS);
#endif
#if SYNTH_PACKET_INPUTS
    synth_fill(node->u, synth_missing(), SYNTH_INPUTS);
#endif
#ifdef SYNTH_NODE_METHOD
    synth_node_method_start(&node->method, parameters);
#endif
#if SYNTH_PACKET_IS_COMPACT
    synth_remote_start(&node->detector, parameters, SYNTH_RELIABLE);
#endif
}

bool synth_node_step(synth_node *node, const synth_reading *y, const synth_inputs *inputs, synth_packet *packet)
{
    const synth_parameters *p = node->parameters;
    synth_real confined[SYNTH_OUTPUTS]; /* for the method; the trigger and the packet take y as it is */
    bool send = SYNTH_TRIGGER_PERIODIC;

    packet->design_id = p->design_id;
    packet->boot = node->boot;
    packet->step = node->known.step;
    packet->alarm = packet->suspended = false;
    synth_deviate(packet->y, y, p->y0, SYNTH_OUTPUTS);
#ifdef SYNTH_TURNS
    if (synth_turns_count(&node->turns, p->period, packet->y)) {
        send = true;
#ifdef SYNTH_NODE_METHOD
        node->stopped = true;
#endif
    }
#endif
    synth_copy(confined, packet->y, SYNTH_OUTPUTS);
    node->out_of_range = !synth_confine(confined, p->y_range, SYNTH_OUTPUTS);
    (void)inputs;
#ifdef SYNTH_NODE_METHOD
    if (run_method(node, confined, inputs, packet)) send = true;
#endif
#if SYNTH_PACKET_INPUTS
    if (attach_inputs(node, inputs, packet)) send = true;
#endif
#if SYNTH_TRIGGER_HOLDS
    send = trigger(node, packet->y, send);
#elif SYNTH_PACKET_IS_COMPACT
    send = report(node, inputs, packet);
#endif

    node->known.step++;
    packet->sequence = node->sequence;
    if (send) node->sequence++;
    return send;
}
