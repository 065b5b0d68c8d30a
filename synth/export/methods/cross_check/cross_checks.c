#include "cross_checks.h"

#define FAR_BEYOND 1e6f /* deviations; squares of more could overflow */

typedef struct {
    int leader;
    synth_real best, second;
} ranking;

static synth_real larger(synth_real a, synth_real b)
{
    return a > b ? a : b;
}

static void rank(ranking *ranks, int sensor, synth_real score)
{
    ranks->second = larger(ranks->second, score > ranks->best ? ranks->best : score);
    if (score > ranks->best) {
        ranks->leader = sensor;
        ranks->best = score;
    }
}

static synth_real clipped(synth_real value, synth_real most)
{
    return value > most ? most : larger(value, -most);
}

static synth_real smoothed(const synth_parameters *p, synth_real state, synth_real value, synth_real limit)
{
    return clipped(state + (value - state) / p->smoothing, p->check_ceiling * limit);
}

static synth_real largest(const synth_sensor_checks *sensor)
{
    synth_real share = 0.0f;
    for (int test = 0; test < SYNTH_CHECKS; test++) share = larger(share, sensor->shares[test]);
    return share;
}

/* A missing residual counts as a healthy one, so no alarm outlives the readings that raised it. */
static void test_sensor(synth_cross_checks *checks, const synth_parameters *p, int i, synth_real y)
{
    synth_sensor_checks *sensor = &checks->sensors[i];
    const synth_real *limits = p->check_limits + i * SYNTH_CHECKS;
    synth_real level = checks->relations.level[i], change = checks->relations.change[i], *shares = sensor->shares;

    if (synth_is_missing(level)) level = 0.0f;
    change = synth_is_missing(change) ? 1.0f : clipped(change / p->change_deviations[i], FAR_BEYOND);
    sensor->mean = smoothed(p, sensor->mean, level, limits[SYNTH_CHECK_MEAN]);
    sensor->excess = smoothed(p, sensor->excess, change * change - 1.0f, limits[SYNTH_CHECK_NOISE]);
    shares[SYNTH_CHECK_STUCK] = 0.0f;
    if (!synth_is_missing(y)) {
        bool moved = synth_is_missing(sensor->last) || y < sensor->last || y > sensor->last;
        shares[SYNTH_CHECK_STUCK] = sensor->repeats = moved ? 0.0f : sensor->repeats + 1.0f;
        sensor->last = y;
    }
    shares[SYNTH_CHECK_LEVEL] = synth_abs(level);
    shares[SYNTH_CHECK_MEAN] = synth_abs(sensor->mean);
    shares[SYNTH_CHECK_NOISE] = sensor->excess;
    for (int test = 0; test < SYNTH_CHECKS; test++) {
        shares[test] = limits[test] > 0.0f ? shares[test] / limits[test] : 0.0f;
    }
}

/* A sensor is cleared by any failed test in which it plays no part. */
static bool is_suspect(const synth_cross_checks *checks, const synth_parameters *p, int suspect)
{
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        const synth_real *shares = checks->sensors[i].shares;
        int level = SYNTH_SUMS * i, change = level + SYNTH_SUM_CHANGE;
        if (i == suspect) continue;
        if (shares[SYNTH_CHECK_STUCK] > 1.0f) return false;
        if (shares[SYNTH_CHECK_NOISE] > 1.0f && !synth_relations_use(p, change, change, suspect)) return false;
        if (larger(shares[SYNTH_CHECK_LEVEL], shares[SYNTH_CHECK_MEAN]) > 1.0f &&
            !synth_relations_use(p, level, level + SYNTH_SUM_LAGGED, suspect)) {
            return false;
        }
    }
    return true;
}

/* The most evidence against another suspect. The leader's level may answer a sensor's bias more strongly than that
 * sensor's own does; its evidence is then scaled up by as much. */
static synth_real rival(const synth_cross_checks *checks, const synth_parameters *p, int leader)
{
    synth_real most = 0.0f, limit = p->check_limits[leader * SYNTH_CHECKS + SYNTH_CHECK_LEVEL];
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        synth_real echo = 0.0f;
        if (i == leader || !is_suspect(checks, p, i)) continue;
        if (limit > 0.0f) {
            echo = synth_relations_gain(p, leader, i) * p->check_limits[i * SYNTH_CHECKS + SYNTH_CHECK_LEVEL] / limit;
        }
        most = larger(most, largest(&checks->sensors[i]) * larger(echo, 1.0f));
    }
    return most;
}

void synth_cross_checks_start(synth_cross_checks *checks, const synth_parameters *p)
{
    synth_kalman_start(&checks->filter, p);
    synth_relations_start(&checks->relations);
    for (int i = 0; i < SYNTH_OUTPUTS; i++) checks->sensors[i].last = synth_missing();
}

bool synth_cross_checks_step(synth_cross_checks *checks, const synth_parameters *p, const synth_real *y,
                             const synth_known *known, synth_evidence *evidence)
{
    bool tested = synth_kalman_test(&checks->filter, p, y, known, evidence);
    synth_kalman_move(&checks->filter, p, evidence->exceeded);
    evidence->statistic = tested ? evidence->statistic / evidence->threshold : 0.0f;
    evidence->threshold = 1.0f;
    synth_relations_step(&checks->relations, p, y, known->u);
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        synth_real share;
        test_sensor(checks, p, i, y[i]);
        share = largest(&checks->sensors[i]);
        evidence->statistic = larger(share, evidence->statistic);
        if (share > 1.0f) evidence->exceeded = true;
    }
    return tested;
}

int synth_cross_checks_name(const synth_cross_checks *checks, const synth_parameters *p, const synth_real *y)
{
    ranking loudest = {0, 0.0f, 0.0f}, oddest = {0, 0.0f, 0.0f};
    int suspects = 0;
    bool tested = true, steady = true;
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        const synth_real *usual = p->usual + 2 * i;
        if (!is_suspect(checks, p, i)) continue;
        suspects++;
        tested = tested && p->check_limits[i * SYNTH_CHECKS + SYNTH_CHECK_LEVEL] > 0.0f;
        steady = steady && usual[1] > 0.0f && !synth_is_missing(y[i]);
        rank(&loudest, i, largest(&checks->sensors[i]));
        if (steady) {
            synth_real deviations = clipped((y[i] - usual[0]) / usual[1], FAR_BEYOND);
            rank(&oddest, i, deviations * deviations);
        }
    }
    /* Without a test of its level, a sensor's own quiet says nothing for it. */
    if (loudest.best > larger(1.0f, p->check_lead * rival(checks, p, loudest.leader)) && (tested || suspects == 1)) {
        return (int)p->sensor_faults[loudest.leader];
    }
    if (steady && oddest.best > oddest.second + p->surprise && largest(&checks->sensors[oddest.leader]) > 1.0f) {
        return (int)p->sensor_faults[oddest.leader];
    }
    return -1;
}
