/* `_sums_at_onsets`. */
#include "lanes.h"

/* The microphones' gains are given. `power` is room to work in. */
void sums_at_onsets(int count, int frames, const float gains[count], const row magnitude[count][frames],
                    const phasors unit[count][frames], row power[restrict 2 * frames], row weights[restrict frames],
                    phasors cross[restrict count * (count - 1) / 2]) {
    row floor, *ascending = power + frames;
    memset(power, 0, frames * sizeof(row)), memset(cross, 0, count * (count - 1) / 2 * sizeof(phasors));
    EACH(t, frames) EACH(m, count) EACH(f, BINS) power[t][f] += gains[m] * SQUARE(magnitude[m][t][f]);
    memcpy(ascending, power, frames * sizeof(row)), sort_columns(frames, ascending);
    EACH(f, BINS) floor[f] = Onsets_TIMES_THE_FLOOR * (ascending[frames / 2][f] + ascending[(frames - 1) / 2][f]) / 2;
    EACH(t, frames) {
        float leakage = Onsets_LEAKAGE * largest(BINS, power[t]), decay = Onsets_TIMES_THE_PAST, *weight = weights[t];
        EACH(f, BINS) weight[f] = MAX(floor[f], leakage);
        EACH(lag, MIN(t, Onsets_RECENT_FRAMES)) {
            decay *= Onsets_DECAY_A_FRAME;
            EACH(f, BINS) weight[f] = MAX(weight[f], decay * power[t - 1 - lag][f]);
        }
        EACH(f, BINS) weight[f] = SQUARE(SQUARE(MAX(1 - weight[f] / power[t][f], 0)));
        weight[BINS - 1] = 0;
        if (!largest(BINS, weight)) continue;
        float *sum = *cross;
        EACH(first, count) for (int second = first + 1; second < count; second++, sum += 2 * BINS) {
            const float *a = unit[first][t], *b = unit[second][t];
            EACH(f, BINS) {
                sum[2 * f] += weight[f] * (a[2 * f] * b[2 * f] + a[2 * f + 1] * b[2 * f + 1]);
                sum[2 * f + 1] += weight[f] * (a[2 * f + 1] * b[2 * f] - a[2 * f] * b[2 * f + 1]);
            }
        }
    }
}
