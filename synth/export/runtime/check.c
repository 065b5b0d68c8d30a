#include "check.h"

#include <string.h>

#include "flash.h"
#define SYNTH_DESIGNED_IN SYNTH_FLASH
#include "parameters.h"
#if SYNTH_HAS_NODE
#include "node.h"
#endif
#if SYNTH_HAS_REMOTE
#include "remote.h"
#endif

#define HAS_TEST (SYNTH_NODE_TESTS || SYNTH_REMOTE_TESTS)

/* What vectors.h says about a step. */
enum {
    START_RELIABLE = 1 << 0,
    START_LOSSY = 1 << 1,
    SENT = 1 << 2,
    EXCEEDED = 1 << 3,
    ALARM = 1 << 4,
    SUSPENDED = 1 << 5,
    NEAR = 1 << 6,     /* within the rounding margin of the threshold: the test may go either way */
    UNSETTLED = 1 << 7 /* the alarm still depends on such a step */
};

typedef struct {
    uint8_t flags;
#if SYNTH_HAS_NODE
    synth_reading y[SYNTH_OUTPUTS];
    int missing; /* the output that has no reading, or -1 */
#else
    uint8_t packet[SYNTH_PACKET_SIZE];
#endif
    synth_inputs inputs;
#if HAS_TEST && SYNTH_RESIDUALS
    synth_real residual[SYNTH_RESIDUALS];
#endif
#if HAS_TEST && !SYNTH_FIXED
    synth_real statistic, threshold, margin;
#endif
#if SYNTH_ESTIMATES
    synth_real fault_estimate[SYNTH_ROOM(SYNTH_FAULTS)];
#endif
    int isolated;
} vector;

#include "vectors.h"

typedef struct {
#if SYNTH_HAS_NODE
    synth_node node;
#endif
#if SYNTH_HAS_REMOTE
    synth_remote remote;
#endif
    synth_packet packet;
    uint8_t bytes[SYNTH_PACKET_SIZE];
} detector;

static bool differs(bool actual, const vector *v, uint8_t flag)
{
    return actual != ((v->flags & flag) != 0);
}

#if (HAS_TEST && (SYNTH_RESIDUALS || !SYNTH_FIXED)) || SYNTH_ESTIMATES
/* A negative tolerance marks a value that the reference leaves undefined. */
static bool strays(synth_real actual, synth_real expected, synth_real tolerance)
{
    return tolerance >= 0 && (synth_is_missing(actual) || synth_abs(synth_subtract(actual, expected)) > tolerance);
}
#endif

#if HAS_TEST
static synth_verdict judge_evidence(const synth_evidence *evidence, const vector *v)
{
    if (v->flags & SUSPENDED) return SYNTH_CHECK_PASSED;
#if SYNTH_RESIDUALS
    for (int i = 0; i < SYNTH_RESIDUALS; i++) {
        if (v->residual[i] == UNDEFINED) continue;
        if (strays(evidence->residual[i], v->residual[i], residual_tolerance[i])) return SYNTH_CHECK_RESIDUAL;
    }
#endif
#if !SYNTH_FIXED
    if (strays(evidence->statistic, v->statistic, v->margin)) return SYNTH_CHECK_STATISTIC;
    if (strays(evidence->threshold, v->threshold, v->margin)) return SYNTH_CHECK_THRESHOLD;
#endif
    return !(v->flags & NEAR) && differs(evidence->exceeded, v, EXCEEDED) ? SYNTH_CHECK_ALARM : SYNTH_CHECK_PASSED;
}
#endif

#if SYNTH_HAS_REMOTE
static synth_verdict judge_remote(const synth_remote *remote, const vector *v)
{
    if (differs(remote->findings.suspended, v, SUSPENDED)) return SYNTH_CHECK_SUSPENSION;
#if SYNTH_ESTIMATES
    for (int i = 0; i < SYNTH_FAULTS; i++) {
        if (v->fault_estimate[i] == UNDEFINED) continue;
        if (strays(remote->findings.fault_estimate[i], v->fault_estimate[i], estimate_tolerance[i])) {
            return SYNTH_CHECK_ESTIMATE;
        }
    }
#endif
    if (v->flags & UNSETTLED) return SYNTH_CHECK_PASSED;
    if (differs(remote->alarm, v, ALARM)) return SYNTH_CHECK_ALARM;
    if (v->isolated != ANY_FAULT && remote->findings.isolated != v->isolated) return SYNTH_CHECK_ISOLATION;
    return SYNTH_CHECK_PASSED;
}
#endif

/* One sample, as an application would take it. */
static synth_verdict play(detector *d, const synth_parameters *p, const vector *v)
{
    bool sent;
#if SYNTH_HAS_NODE
    synth_reading y[SYNTH_OUTPUTS];
    memcpy(y, v->y, sizeof y);
    if (v->missing >= 0) y[v->missing] = SYNTH_NO_READING;
    check_working(true);
    sent = synth_node_step(&d->node, y, &v->inputs, &d->packet);
    if (sent) synth_packet_encode(d->bytes, &d->packet);
#else
    check_working(true);
    sent = v->flags & SENT;
    if (sent && synth_packet_decode(&d->packet, p, v->packet, sizeof v->packet) != SYNTH_OK) {
        return SYNTH_CHECK_PACKET;
    }
#endif
#if SYNTH_HAS_REMOTE
    synth_remote_step(&d->remote, sent ? &d->packet : NULL, &v->inputs);
#endif
    check_working(false);

#if SYNTH_HAS_NODE
    (void)p;
    if ((v->flags & START_RELIABLE) && memcmp(d->bytes, first_packet, sizeof first_packet) != 0) {
        return SYNTH_CHECK_PACKET;
    }
#endif
    return differs(sent, v, SENT) ? SYNTH_CHECK_SEND : SYNTH_CHECK_PASSED;
}

static synth_verdict check_step(detector *d, const synth_parameters *p, const vector *v)
{
    synth_verdict verdict;
    if (v->flags & (START_RELIABLE | START_LOSSY)) {
#if SYNTH_HAS_NODE
        synth_node_start(&d->node, p);
#endif
#if SYNTH_HAS_REMOTE
        synth_remote_start(&d->remote, p, v->flags & START_LOSSY ? SYNTH_LOSSY : SYNTH_RELIABLE);
#endif
    }
    verdict = play(d, p, v);
#if SYNTH_NODE_TESTS
    if (!verdict) verdict = judge_evidence(&d->node.evidence, v);
#elif SYNTH_REMOTE_TESTS
    if (!verdict) verdict = judge_evidence(&d->remote.findings.evidence, v);
#endif
#if SYNTH_HAS_REMOTE
    if (!verdict) verdict = judge_remote(&d->remote, v);
#endif
    return verdict;
}

/* The block's parameters, or NULL if it is refused. */
static const synth_parameters *parameters_in(const uint8_t *block, size_t size)
{
#ifdef __AVR__
    /* It has no RAM for a copy and needs none: it is little-endian and aligns nothing. */
    if (synth_block_load(NULL, block, size) != SYNTH_OK) return NULL;
    return (const synth_parameters *)(block + SYNTH_BLOCK_HEAD);
#else
    static synth_parameters loaded;
    return synth_block_load(&loaded, block, size) == SYNTH_OK ? &loaded : NULL;
#endif
}

synth_verdict synth_check(const uint8_t *block, size_t size, int *row)
{
    static detector d; /* static because a large design would not fit a small stack */
    static vector v;
    const synth_parameters *p = parameters_in(block, size);
    *row = 0;
    if (!p) return SYNTH_CHECK_BLOCK_REJECTED;
    if (SYNTH_COMPARE_WITH_FLASH(p, &synth_designed, SYNTH_PAYLOAD_SIZE) != 0) return SYNTH_CHECK_PARAMETERS;
    for (; *row < (int)(sizeof vectors / sizeof *vectors); ++*row) {
        synth_verdict verdict;
        SYNTH_COPY_FROM_FLASH(&v, &vectors[*row], sizeof v);
        verdict = check_step(&d, p, &v);
        if (verdict) return verdict;
    }
    return SYNTH_CHECK_PASSED;
}
