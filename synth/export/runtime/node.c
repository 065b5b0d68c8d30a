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

void synth_node_start(synth_node *node, const synth_parameters *parameters)
{
    memset(node, 0, sizeof *node);
    node->parameters = parameters;
#if SYNTH_TRIGGER_HOLDS
    synth_fill(node->last, synth_missing(), SYNTH_OUTPUTS);
#endif
#ifdef SYNTH_NODE_METHOD
    synth_node_method_start(&node->method, parameters);
#endif
}

bool synth_node_step(synth_node *node, const synth_reading *y, const synth_inputs *inputs, synth_packet *packet)
{
    const synth_parameters *p = node->parameters;
    synth_real confined[SYNTH_OUTPUTS]; /* for the method; the trigger and the packet take y as it is */
    bool send = SYNTH_TRIGGER_PERIODIC;

    synth_deviate(packet->y, y, p->y0, SYNTH_OUTPUTS);
    synth_copy(confined, packet->y, SYNTH_OUTPUTS);
    node->out_of_range = !synth_confine(confined, p->y_range, SYNTH_OUTPUTS);
#ifdef SYNTH_NODE_METHOD
    if (!synth_know(&node->known, p, inputs)) node->out_of_range = true;
    if (synth_node_method_step(&node->method, p, confined, &node->known, &node->evidence)) send = true;
    packet->alarm = node->evidence.exceeded;
#else
    (void)inputs;
    packet->alarm = false;
#endif
#if SYNTH_TRIGGER_HOLDS
    send = trigger(node, packet->y, send);
#endif

    packet->design_id = p->design_id;
    packet->step = node->known.step++;
    packet->sequence = node->sequence;
    if (send) node->sequence++;
    return send;
}
