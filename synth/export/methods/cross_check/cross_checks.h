/* The Kalman test, and four tests of each sensor: its level, that level's mean, its noise, and a stuck reading. */
#ifndef SYNTH_CROSS_CHECKS_H
#define SYNTH_CROSS_CHECKS_H

#include "kalman_filter.h"
#include "relations.h"

enum { SYNTH_CHECK_LEVEL, SYNTH_CHECK_MEAN, SYNTH_CHECK_NOISE, SYNTH_CHECK_STUCK, SYNTH_CHECKS };

typedef struct {
    synth_real shares[SYNTH_CHECKS]; /* this step's statistics, each over its limit */
    synth_real mean, excess;         /* of the level's residual; of the noise's variance over the healthy one */
    synth_real last, repeats;
} synth_sensor_checks;

typedef struct {
    synth_kalman filter;
    synth_relations relations;
    synth_sensor_checks sensors[SYNTH_OUTPUTS];
} synth_cross_checks;

/* The state must be zeros. */
void synth_cross_checks_start(synth_cross_checks *checks, const synth_parameters *p);

/* The statistic is the largest share of any test's limit, and the threshold is 1.
 * Returns false if the filter could not test this sample. */
bool synth_cross_checks_step(synth_cross_checks *checks, const synth_parameters *p, const synth_real *y,
                             const synth_known *known, synth_evidence *evidence);

/* After a step: the fault of the suspect whose own tests fail most clearly, or else of the one whose reading is
 * least usual; -1 if neither stands out. */
int synth_cross_checks_name(const synth_cross_checks *checks, const synth_parameters *p, const synth_real *y);

#endif
