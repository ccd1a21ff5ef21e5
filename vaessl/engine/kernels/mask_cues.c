/* `describe_strides` and `Cues.set_background`. A row holds half a stride's level and phasors. */
#include "lanes.h"
enum { HALF = STRIDE / 2, MOST_ROWS = 2 * Background_STRIDES };

void describe(int frames, int microphones, int pairs, const row magnitude[microphones * frames],
              const phasors cross[pairs * frames], float rows[restrict 2 * frames / STRIDE][BINS + pairs * 2 * BINS]) {
    EACH(h, frames / HALF) {
        float *level = rows[h], *sums = level + BINS;
        int is_silent = 0;
        memset(rows[h], 0, sizeof *rows);
        for (int t = h * HALF; t < (h + 1) * HALF; t++) {
            row loudest = {0};
            EACH(m, microphones) EACH(f, BINS) {
                level[f] += in_bels(magnitude[m * frames + t][f]) * (2.f / HALF / microphones);
                loudest[f] = MAX(loudest[f], magnitude[m * frames + t][f]);
            }
            is_silent |= largest(BINS, loudest) <= FLOOR;
            EACH(p, pairs) add_scaled(2 * BINS, sums + p * 2 * BINS, 1.f / HALF, cross[p * frames + t]);
        }
        if (is_silent) EACH(f, BINS) level[f] = INFINITY;
    }
}

/* Returns whether any row holds sound. Otherwise it changes nothing. */
int set_background(int halves, int pairs, const float rows[halves][BINS + pairs * 2 * BINS], row floor,
                   phasors steady[restrict pairs], float of_bins[restrict BINS][BIN_CUES]) {
    row level[MOST_ROWS], ascending[MOST_ROWS], quiet = {0}, spread, widest;
    const float *sounds[MOST_ROWS];
    int count = 0;
    EACH(h, halves) if (rows[h][0] < INFINITY) sounds[count++] = rows[h];
    if (!count) return 0;
    EACH(h, count) {
        const float *own = sounds[h];
        for (int f = 1; f < BINS - 1; f++) level[h][f] = (own[f - 1] + own[f] + own[f + 1]) / 3;
        level[h][0] = (own[0] + 2 * own[1]) / 3, level[h][BINS - 1] = (own[BINS - 1] + 2 * own[BINS - 2]) / 3;
    }
    memcpy(ascending, level, count * sizeof(row));
    sort_columns(count, ascending);
    memcpy(floor, ascending[count / 7], sizeof(row)), memset(steady, 0, pairs * sizeof(phasors));
    EACH(h, count) {
        phasors twice;
        EACH(f, BINS) {
            float share = 1 / (1 + exponential(CLIP(10 * (level[h][f] - floor[f] - .25f), -40, 40)));
            quiet[f] += twice[2 * f] = twice[2 * f + 1] = share;
        }
        EACH(p, pairs) EACH(f, 2 * BINS) steady[p][f] += sounds[h][BINS + p * 2 * BINS + f] * twice[f];
    }
    EACH(f, BINS) spread[f] = MIN(ascending[count - 1][f] - floor[f], 5);
    sort(BINS, spread, widest);
    float highest = largest(BINS, floor), rise = total(24, widest + BINS - 24) / 24;
    EACH(f, BINS) {
        float *cues = of_bins[f], power = 0;
        EACH(p, pairs) EACH(k, 2) steady[p][2 * f + k] /= quiet[f], power += SQUARE(steady[p][2 * f + k]);
        cues[4] = 1, cues[5] = 2 * sqrtf(power / pairs), cues[6] = spread[f] / 2, cues[7] = rise / 2;
        cues[8] = MAX(floor[f] - highest, -8) / 3;
        cues[9] = MIN(ascending[count / 2][f] - floor[f], 4);
        cues[10] = MIN(ascending[count * 6 / 7][f] - floor[f], 4) / 2;
    }
    return 1;
}
