/* `_StepSums`, which adds each frame to its step as soon as its weights come. */
#include "lanes.h"
enum { MOST_OFFSETS = 2 };

typedef struct {
    row shares[STRIDE][MOST_OFFSETS];
    int64_t seen, weighed, unused[6];
    phasors rest[]; /* Each step's sums by pair, and then the last `delay` frames by pair. */
} memory;

int memory_bytes(int step, int pairs, int delay) {
    return sizeof(memory) + (STRIDE / step + delay) * pairs * sizeof(phasors);
}

/* Takes `count` frames, and the weights of `weighed` that may be earlier. Returns the rows written. */
int add(int count, int weighed, int step, int pairs, int delay, int early, int offsets, memory *past,
        const phasors cross[pairs * count], const row weights[(1 + offsets) * weighed],
        const phasors offset[offsets * pairs], phasors out[restrict (weighed / STRIDE + 1) * STRIDE / step][pairs]) {
    phasors (*sums)[pairs] = (void *)past->rest, (*kept)[pairs] = sums + STRIDE / step;
    int rows = 0;
    EACH(n, weighed) {
        int t = past->weighed - past->seen, place = (past->weighed++ + early) % STRIDE;
        phasors twice;
        EACH(f, BINS) twice[2 * f] = twice[2 * f + 1] = weights[n][f];
        EACH(p, pairs) {
            const float *own = t < 0 ? kept[t + delay][p] : cross[p * count + t];
            float *restrict sum = sums[place / step][p];
            EACH(f, 2 * BINS) sum[f] += own[f] * twice[f];
        }
        EACH(k, offsets) add_scaled(BINS, past->shares[place / step][k], 1, weights[(1 + k) * weighed + n]);
        if (place < STRIDE - 1) continue;
        EACH(s, STRIDE / step) {
            memcpy(out[rows], sums[s], sizeof *sums), memset(sums[s], 0, sizeof *sums);
            EACH(k, offsets) {
                EACH(f, BINS) twice[2 * f] = twice[2 * f + 1] = past->shares[s][k][f];
                EACH(p, pairs) EACH(f, 2 * BINS) out[rows][p][f] -= offset[k * pairs + p][f] * twice[f];
            }
            memset(past->shares[s], 0, sizeof *past->shares), rows++;
        }
    }
    if (count) EACH(t, delay) EACH(p, pairs) memcpy(kept[t][p], cross[p * count + count - delay + t], sizeof(phasors));
    past->seen += count;
    return rows;
}
