/* `_weighted` and `_shared_out`. */
#include "lanes.h"

void unmasked_sums(int count, int pairs, const float weights[count], const phasors mean[count * pairs],
                   phasors sums[restrict count * pairs]) {
    EACH(n, count * pairs) EACH(f, BINS) {
        float weight = weights[n / pairs] * UnmaskedPhase_NATS_A_BIN / pairs;
        float power = SQUARE(mean[n][2 * f]) + SQUARE(mean[n][2 * f + 1]);
        EACH(k, UnmaskedPhase_EXPONENT / 2) weight *= power;
        sums[n][2 * f] = weight * mean[n][2 * f], sums[n][2 * f + 1] = weight * mean[n][2 * f + 1];
    }
}
_Static_assert(UnmaskedPhase_EXPONENT % 2 == 0, "the magnitude is raised by way of its square");

void by_source(int count, int most, int steps, int azimuths, int size, const double places[count][most],
               const float maps[count][steps][azimuths], const float sums[count][steps][size],
               float out[restrict count][most][size]) {
    memset(out, 0, count * sizeof *out);
    EACH(n, count) EACH(t, steps) {
        float nats[most + 1];
        EACH(k, most) nats[k] = isnan(places[n][k]) ? -INFINITY : maps[n][t][MIN(whole_degree(places[n][k]), azimuths - 1)];
        nats[most] = total(azimuths, maps[n][t]) / azimuths;
        softmax(most + 1, nats);
        EACH(k, most) if (nats[k] > 1e-20f) add_scaled(size, out[n][k], nats[k] * Association_TEMPERING, sums[n][t]);
    }
}
