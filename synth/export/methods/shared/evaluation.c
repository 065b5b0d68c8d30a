#include "evaluation.h"

#include <math.h>
#include <string.h>

#define WINDOWED (SYNTH_TEST_CHI_SQUARE || SYNTH_TEST_SCORE || SYNTH_TEST_RMS)

#if WINDOWED
/* The sum of a term's last SYNTH_WINDOW values. Nothing is ever subtracted, so rounding cannot build up:
 * at each wrap the stored values become sums to the window's end, which the new ones then join. */
static synth_real slide(synth_test *test, int term, synth_real value)
{
    synth_real *history = test->history[term];
    int next = test->place + 1;
    if (test->place == 0) {
        test->recent[term] = 0.0f;
        for (int i = 2; i < SYNTH_WINDOW; i++) history[SYNTH_WINDOW - i] += history[SYNTH_WINDOW - i + 1];
    }
    history[test->place] = value;
    test->recent[term] += value;
    return next < SYNTH_WINDOW ? test->recent[term] + history[next] : test->recent[term];
}
#endif

/* Each of these sets the statistic, and returns its degrees of freedom, or 1 if it has no such. */
#if SYNTH_TEST_CHI_SQUARE

static int32_t measure(synth_test *test, const synth_parameters *p, const synth_sample *sample,
                       synth_real *statistic)
{
    synth_real total = 0.0f, count = 0.0f;
    (void)p;
    for (int i = 0; i < SYNTH_OUTPUTS; i++, sample++) {
        if (sample->information > 0.0f) {
            total += sample->score / sample->information * sample->score;
            count += 1.0f;
        }
    }
    *statistic = slide(test, 0, total);
    return (int32_t)slide(test, 1, count);
}

#elif SYNTH_TEST_SCORE

static int32_t measure(synth_test *test, const synth_parameters *p, const synth_sample *sample,
                       synth_real *statistic)
{
    int32_t freedom = 0;
    *statistic = 0.0f;
    for (int i = 0; i < SYNTH_OUTPUTS; i++, sample++) {
        synth_real score = slide(test, 2 * i, sample->score), information = slide(test, 2 * i + 1, sample->information);
        if (information > 0.0f) {
            *statistic += score / (information + p->information_floor[i]) * score;
            freedom++;
        }
    }
    return freedom;
}

#elif SYNTH_TEST_RMS

static int32_t measure(synth_test *test, const synth_parameters *p, const synth_sample *sample,
                       synth_real *statistic)
{
    synth_real total = 0.0f;
    (void)p;
    for (int i = 0; i < SYNTH_OUTPUTS; i++, sample++) total += sample->residual * sample->residual;
    *statistic = SYNTH_SQRT(slide(test, 0, total) / SYNTH_WINDOW);
    return 1;
}

#elif SYNTH_TEST_CUSUM

static int32_t measure(synth_test *test, const synth_parameters *p, const synth_sample *sample,
                       synth_real *statistic)
{
    synth_real *sum = test->recent;
    *statistic = 0.0f;
    for (int i = 0; i < SYNTH_OUTPUTS; i++, sample++) {
        synth_real push = sample->score * sample->deviation;
        for (int side = 0; side < 2; side++, sum++, push = -push) {
            if (sample->deviation > 0.0f) *sum += push - p->drift;
            if (*sum < 0.0f) *sum = 0.0f;
            if (*sum > p->ceiling) *sum = p->ceiling;
            if (*sum > *statistic) *statistic = *sum;
        }
    }
    return 1;
}

#else

void synth_renew(synth_test *test, const synth_parameters *p)
{
    if (test->age == 0) {
        for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
            memset(&test->bank[fault * SYNTH_ONSETS + test->place], 0, sizeof *test->bank);
        }
        if (++test->place == SYNTH_ONSETS) test->place = 0;
    }
    if (++test->age == p->spacing) test->age = 0;
}

static int32_t measure(synth_test *test, const synth_parameters *p, const synth_sample *sample,
                       synth_real *statistic)
{
    (void)sample;
    *statistic = 0.0f;
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        synth_real ratio = synth_best_ratio(test->bank, SYNTH_ONSETS, fault, p->information_floor[fault]);
        if (ratio > *statistic) *statistic = ratio;
    }
    return 1;
}

#endif

bool synth_evaluate(synth_test *test, const synth_parameters *p, const synth_sample *samples,
                    synth_evidence *evidence)
{
    int32_t freedom = measure(test, p, samples, &evidence->statistic);
    int32_t level = freedom < SYNTH_LEVELS ? freedom : SYNTH_LEVELS;
#if WINDOWED
    if (++test->place == SYNTH_WINDOW) test->place = 0;
#endif
    evidence->threshold = p->levels[level == 0 ? 0 : level - 1];
    /* A statistic that has overflowed must not pass for health. */
    evidence->exceeded = synth_is_missing(evidence->statistic) || evidence->statistic > evidence->threshold;
    return freedom != 0;
}
