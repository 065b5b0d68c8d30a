/* Giving each packet its place on the timeline. This is a part of remote.c, which alone includes it. */
#ifndef SYNTH_PLACING_H
#define SYNTH_PLACING_H

#include <string.h>

#include "timeline.h"

enum { FREE, ARRIVED, PLACED }; /* the stages of a waiting packet */
enum { PATIENCE = 3 };          /* packets in a row that must agree before they are taken for a new life */
enum { LATE_PATIENCE = 8 };     /* packets in a row that must be late before the clock follows them */
enum { NEAR = 16 };             /* a packet that is no more samples overdue than this may be merely late */
enum { WARM_UP = 12 };          /* samples after a start in which the two sides' fading means meet */
enum { AGREEMENTS = 16 };       /* packets in a row whose inputs must be near ours, if they are never the same */

/* Whether the verdict depends on which of the application's inputs a packet is paired with. */
#ifdef SYNTH_SEND_INPUTS
#define PAIRS (SYNTH_REMOTE_TESTS && SYNTH_SCHEDULED)
#else
#define PAIRS (SYNTH_REMOTE_TESTS && (SYNTH_SCHEDULED || SYNTH_INPUTS))
#endif

/* Steps wrap around, so "after" means by less than half their range. */
static bool is_after(uint32_t step, uint32_t other)
{
    return step - other - 1U < 0x7FFFFFFFUL;
}

static synth_moment *moment(synth_timeline *t, uint32_t age)
{
    return &t->moments[((uint32_t)t->head + SYNTH_MOMENTS - age % SYNTH_MOMENTS) % SYNTH_MOMENTS];
}

static void record(synth_timeline *t, const synth_parameters *p, const synth_inputs *inputs)
{
    synth_moment *present;
#if SYNTH_COMPARES_INPUTS
    synth_real mean[SYNTH_INPUTS];
    synth_copy(mean, moment(t, 0)->mean, SYNTH_INPUTS);
    if (t->recorded == 0) synth_fill(mean, synth_missing(), SYNTH_INPUTS);
#endif
    t->head = (uint16_t)((t->head + 1U) % SYNTH_MOMENTS);
    if (t->recorded < SYNTH_MOMENTS + WARM_UP) t->recorded++;
    present = moment(t, 0);
    if (inputs) {
        memcpy(&present->inputs, inputs, sizeof *inputs);
    } else {
        for (int i = 0; i < SYNTH_ROOM(SYNTH_INPUTS); i++) present->inputs.u[i] = SYNTH_NO_READING;
#if SYNTH_SCHEDULED
        synth_fill(present->inputs.scheduled, synth_missing(), SYNTH_SCHEDULED);
#endif
    }
#if SYNTH_COMPARES_INPUTS
    synth_blend_inputs(mean, p, &present->inputs);
    synth_copy(present->mean, mean, SYNTH_INPUTS);
    for (int i = 0; i < SYNTH_INPUTS; i++) {
        /* Zeros are not compared, and a test at rest under them has shown nothing about the pairing. */
        if (!t->has_moved && present->inputs.u[i] != 0 && !synth_is_missing(mean[i])) {
            t->has_moved = true;
            if (PAIRS && (t->slipped || t->slack != 0)) t->unproven = t->slipped ? SYNTH_LATE : SYNTH_CLOCK;
        }
        if (!synth_is_missing(mean[i]) && t->peaks[i] < synth_abs(mean[i])) {
            t->peaks[i] = synth_abs(mean[i]) < p->u_range[i] ? synth_abs(mean[i]) : p->u_range[i];
        }
    }
#endif
    (void)p;
}

/* The place of a packet that may give way to a newer one, or -1. Of a backlog we need the alarms and the end. */
static int dispensable(const synth_timeline *t, const synth_packet *packet)
{
    int place = -1;
    for (int i = 0; i < SYNTH_WAITING; i++) {
        const synth_packet *other = &t->waiting[i];
        if (t->stages[i] != ARRIVED || other->boot != packet->boot || !is_after(packet->step, other->step)) continue;
        if (place < 0 || (other->alarm == t->waiting[place].alarm ? is_after(t->waiting[place].step, other->step)
                                                                  : !other->alarm)) {
            place = i;
        }
    }
    return place;
}

static void admit(synth_timeline *t, const synth_packet *packet)
{
    int room = -1;
    for (int i = SYNTH_WAITING - 1; i >= 0; i--) {
        const synth_packet *other = &t->waiting[i];
        if (t->stages[i] == FREE) {
            room = i;
        } else if (other->step == packet->step && other->sequence == packet->sequence &&
                   other->boot == packet->boot && other->design_id == packet->design_id) {
            return;
        }
    }
    if (room < 0) room = dispensable(t, packet);
    if (room < 0) return;
    memcpy(&t->waiting[room], packet, sizeof *packet);
    t->stages[room] = ARRIVED;
}

static void discard_placed(synth_timeline *t)
{
    for (int i = 0; i < SYNTH_WAITING; i++) {
        if (t->stages[i] == PLACED) t->stages[i] = FREE;
    }
}

/* The link's fastest packets most likely take as long as they did before. */
static uint16_t first_trial(const synth_timeline *t)
{
    return t->unproven == SYNTH_CLOCK && t->least_delay <= t->slack ? t->least_delay : 0U;
}

/* A test on this side has then seen a sample too many or too few, and starts afresh.
 * It cannot use the packets that wait, whose inputs were compared under the old clock. */
static void set_clock(synth_timeline *t, uint32_t now, uint16_t slack)
{
    if (PAIRS && SYNTH_COMPARES_INPUTS) discard_placed(t);
    t->agreements = 0;
    t->now = now;
    t->slack = slack;
    t->trial = first_trial(t);
    t->jumped = true;
    if (SYNTH_REMOTE_TESTS && t->broken == SYNTH_WATCHING) t->broken = SYNTH_CLOCK;
}

/* Counts the packets that fit nowhere but follow one another. Returns whether there are enough to believe. */
static bool insists(synth_timeline *t, const synth_packet *packet, uint8_t patience)
{
    if (t->strays != 0 && packet->step == t->stray) return false;
    if (t->strays == 0 || packet->step + SYNTH_LATENCY - t->stray > 0x7FFFFFFFUL) t->strays = 0;
    if (t->strays < patience) t->strays++;
    t->stray = packet->step;
    return t->strays >= patience;
}

/* ---- Which life of the node a packet is from ---- */

typedef enum { PAST_LIFE, THIS_LIFE, NEW_LIFE } origin;

static uint32_t digest(const synth_packet *packet)
{
    const uint8_t *bytes = (const uint8_t *)packet->y;
    uint32_t sum = 0;
    for (size_t i = 0; i < sizeof packet->y; i++) sum = sum * 31U + bytes[i];
    return sum | 1U;
}

/* Only readings that vary are sure to differ after a real restart. */
static bool opening_varies(const synth_life *life)
{
    for (int i = 1; i < SYNTH_REMEMBERED; i++) {
        if (life->opening[i] != 0 && life->opening[i - 1] != 0 && life->opening[i] != life->opening[i - 1]) return true;
    }
    return false;
}

/* Without a boot count, a restart shows as counts that begin again, and a replay by the very same readings. */
static origin guess_origin(synth_timeline *t, const synth_packet *packet)
{
    const synth_life *life = &t->life;
    bool is_near = !is_after(life->newest - SYNTH_LATENCY - NEAR, packet->step);
    if (!is_after(life->newest - SYNTH_LATENCY, packet->step)) return THIS_LIFE;
    if (packet->sequence < SYNTH_REMEMBERED && life->opening[packet->sequence] != 0 && opening_varies(life)) {
        t->echoes = life->opening[packet->sequence] == digest(packet);
        return t->echoes ? PAST_LIFE : NEW_LIFE;
    }
    /* This life's own first packet may be late. */
    if (packet->sequence == 0 && !(SYNTH_PACKET_VERSION == 2 && is_near && life->opening[0] == 0)) return NEW_LIFE;
    if (t->echoes || is_near) return THIS_LIFE;
    return insists(t, packet, PATIENCE) ? NEW_LIFE : PAST_LIFE;
}

static origin origin_of(synth_timeline *t, const synth_packet *packet, bool updated)
{
    uint16_t boots = (uint16_t)(packet->boot - t->life.boot);
    if (t->has_retired && packet->design_id == t->retired && !updated) return PAST_LIFE;
    if (t->life.boot != 0 && (packet->boot == 0 || boots >= 0x8000U)) return PAST_LIFE;
    if (!t->found) {
        /* Both sides are taken to have started together, unless something says otherwise. */
        bool together = !t->resumed && packet->boot <= 1 && t->now - packet->step <= SYNTH_LATENCY + NEAR;
        if (t->life.boot != 0 && boots == 0 && !updated && !is_after(packet->step, t->life.newest)) return PAST_LIFE;
        return together && !updated ? THIS_LIFE : NEW_LIFE;
    }
    if (updated || boots != 0) return NEW_LIFE;
    return packet->boot != 0 ? THIS_LIFE : guess_origin(t, packet);
}

static void begin_life(synth_timeline *t, const synth_packet *packet)
{
    /* To a test on this side, a restart of the node is only a gap, if no latency blurs its length. */
    if (!t->found || !SYNTH_REMOTE_TESTS || SYNTH_LATENCY) t->broken = SYNTH_STARTING;
    t->has_former = t->found && packet->boot == 0;
    t->former = t->now + SYNTH_LATENCY;
    memset(&t->life, 0, sizeof t->life);
    t->life.newest = t->now = packet->step;
    t->taken = packet->step - SYNTH_MOMENTS;
    t->slack = SYNTH_LATENCY;
    t->unproven = PAIRS && SYNTH_LATENCY ? SYNTH_CLOCK : SYNTH_WATCHING;
    t->trial = first_trial(t);
    t->agreements = 0;
    t->vouched = t->slipped = t->exact = false;
    t->jumped = true;
    discard_placed(t);
}

/* ---- Which of our samples it belongs to ---- */

typedef enum { UNTOLD, DIFFER, AGREE, SAME } comparison;

#if SYNTH_COMPARES_INPUTS

/* Inputs agree to within 0.2% of their peak so far, and are the same to within the last digits of either side. */
static comparison compare_at(synth_timeline *t, const synth_parameters *p, const synth_packet *packet, uint32_t age)
{
    const synth_real *mean = moment(t, age)->mean;
    comparison found = SAME;
    if (age > SYNTH_LATENCY || age >= t->recorded || synth_any_missing(mean, SYNTH_INPUTS)) return DIFFER;
    for (int i = 0; i < SYNTH_INPUTS; i++) {
        synth_real difference = synth_abs(synth_subtract(mean[i], packet->u[i]));
#if SYNTH_FIXED
        int digits = 4;
#else
        synth_real digits = (synth_abs(p->u0[i]) + t->peaks[i]) / 262144;
        if (SYNTH_NODE_IS_FIXED) digits += p->u_range[i] / 4096;
#endif
        if (!(difference <= t->peaks[i] / 512 + digits)) return DIFFER;
        if (digits < difference) found = AGREE;
    }
    (void)p;
    return found;
}

/* Where the inputs match better at another age than `age`, sets the clock by them. A slow input agrees at
 * every age, so late packets must do better than agree if those before them did. */
static comparison compare(synth_timeline *t, const synth_parameters *p, const synth_packet *packet, uint32_t age)
{
    bool is_strict = t->exact && (t->slipped || age > SYNTH_LATENCY);
    comparison best;
    uint16_t found = SYNTH_MOMENTS;
    if (!packet->has_inputs || (age <= SYNTH_LATENCY && age >= t->recorded)) return UNTOLD;
    best = compare_at(t, p, packet, age);
    for (uint16_t other = 0; other < SYNTH_MOMENTS && best != SAME; other++) {
        comparison there = compare_at(t, p, packet, other);
        /* Inputs that differ by noise are now and then the same by chance. */
        if (best < there && (best == DIFFER || t->exact || t->agreements < AGREEMENTS)) {
            best = there;
            found = other;
        }
    }
    if (is_strict && best != SAME) return DIFFER;
    if (found != SYNTH_MOMENTS) {
        set_clock(t, packet->step + found, (uint16_t)(SYNTH_LATENCY - found));
        t->trial = 0;
        if (PAIRS && t->unproven == SYNTH_WATCHING && best != SAME) t->unproven = SYNTH_CLOCK;
    }
    return best;
}

#else

#define compare(t, p, packet, age) ((void)(p), UNTOLD)

#endif

/* A packet from what we took for the future: the node is further on than we thought. */
static bool follow_early(synth_timeline *t, const synth_packet *packet)
{
    uint32_t lead = packet->step - t->now;
    bool may_be_former = t->has_former && lead > SYNTH_LATENCY && !is_after(packet->step, t->former);
    if (may_be_former && !insists(t, packet, PATIENCE)) return false;
    t->slipped = false;
    if (lead <= t->slack) {
        set_clock(t, packet->step, (uint16_t)(t->slack - lead));
    } else {
        set_clock(t, packet->step, SYNTH_LATENCY);
        if (PAIRS && SYNTH_LATENCY && t->unproven == SYNTH_WATCHING) t->unproven = SYNTH_CLOCK;
    }
    return true;
}

/* A packet whose turn has passed. A node's verdict is good at any time, but a reading only with its own
 * inputs: a slow link looks just like a node whose clock is behind ours, and only the inputs tell them apart. */
static bool follow_late(synth_timeline *t, const synth_parameters *p, const synth_packet *packet)
{
    comparison inputs;
    t->doubt = SYNTH_LATE;
    if (SYNTH_REMOTE_TESTS && t->found && !insists(t, packet, LATE_PATIENCE)) return false;
    inputs = compare(t, p, packet, SYNTH_MOMENTS);
    if (inputs == DIFFER) return false;
    if (inputs == UNTOLD) set_clock(t, packet->step + SYNTH_LATENCY, 0);
    if (PAIRS) t->unproven = SYNTH_LATE;
    t->slipped = true;
    if (!t->found) t->broken = SYNTH_STARTING;
    return true;
}

/* Returns whether the packet may be given to the test when its turn comes. */
static bool fit(synth_timeline *t, const synth_parameters *p, const synth_packet *packet)
{
    comparison inputs;
    uint32_t age;
    if (!is_after(packet->step, t->taken)) return false;
    if (is_after(packet->step, t->now) && !follow_early(t, packet)) return false;
    if (t->now - packet->step > SYNTH_LATENCY && !follow_late(t, p, packet)) return false;

    age = t->now - packet->step;
    if (t->slack > SYNTH_LATENCY - age) t->slack = (uint16_t)(SYNTH_LATENCY - age);
    if (t->trial > t->slack) set_clock(t, t->now, t->slack);
    inputs = compare(t, p, packet, age + t->trial);
    t->strays = 0;
    t->echoes = false;
    if (inputs == DIFFER) {
        t->agreements = 0;
        if (t->vouched) t->broken = SYNTH_OTHER_INPUTS;
        t->doubt = t->slipped ? SYNTH_LATE : SYNTH_OTHER_INPUTS;
        if (packet->step < WARM_UP || t->recorded < SYNTH_MOMENTS + WARM_UP) t->doubt = SYNTH_STARTING;
        discard_placed(t);
        return false;
    }
    if (!t->slipped) t->exact = inputs == SAME;
    if (inputs == SAME) t->agreements = AGREEMENTS;
    if (inputs == AGREE && t->agreements < AGREEMENTS) t->agreements++;
    if ((t->agreements == AGREEMENTS && !SYNTH_SCHEDULED) || (t->slack == 0 && t->unproven == SYNTH_CLOCK)) {
        t->unproven = SYNTH_WATCHING;
    }
    age = t->now + t->trial - packet->step;
    if (t->unproven == SYNTH_WATCHING && age < t->least_delay) t->least_delay = (uint16_t)age;
    t->vouched = true;
    t->doubt = SYNTH_WATCHING;
    return true;
}

/* Returns whether the packet is to wait for its turn. `*p` changes if the node has switched to `t->next`. */
static bool place(synth_timeline *t, const synth_parameters **p, const synth_packet *packet)
{
    bool updated = t->next && packet->design_id == t->next->design_id && packet->design_id != (*p)->design_id;
    origin from = origin_of(t, packet, updated);
    bool fits;
    if (from == PAST_LIFE) return false;
    if (from == NEW_LIFE) begin_life(t, packet);
    if (updated) {
        t->retired = (*p)->design_id;
        t->has_retired = true;
        t->broken = SYNTH_STARTING;
        *p = t->next;
        t->next = NULL;
    }
    t->life.boot = packet->boot;
    fits = fit(t, *p, packet);
    t->found = true;
    if (is_after(packet->step, t->life.newest) && !is_after(packet->step, t->now)) t->life.newest = packet->step;
    if (SYNTH_PACKET_VERSION == 2 && packet->sequence < SYNTH_REMEMBERED && t->life.opening[packet->sequence] == 0) {
        t->life.opening[packet->sequence] = digest(packet);
    }
    return fits;
}

static uint32_t due_step(const synth_timeline *t)
{
    return t->now + t->trial - SYNTH_LATENCY;
}

/* The packet whose turn it is, if any. An alarm in one that the clock has jumped over goes with the next. */
static const synth_packet *take_due(synth_timeline *t)
{
    synth_packet *due = NULL;
    bool alarm = false;
    for (int i = 0; i < SYNTH_WAITING; i++) {
        synth_packet *packet = &t->waiting[i];
        if (t->stages[i] != PLACED || is_after(packet->step, due_step(t))) continue;
        t->stages[i] = FREE;
        alarm = alarm || packet->alarm;
        if (SYNTH_REMOTE_TESTS && packet->step != due_step(t)) continue;
        if (!due || is_after(packet->step, due->step)) due = packet;
    }
    if (due) {
        due->alarm = alarm;
        t->taken = due->step;
    }
    return due;
}

/* Tries the next pairing of packets and inputs that the packets' times of arrival allow. */
static void try_another_pairing(synth_timeline *t)
{
    uint16_t trial = t->trial < t->slack ? (uint16_t)(t->trial + 1U) : 0U;
    set_clock(t, t->now, t->slack);
    t->trial = trial;
}

#endif
