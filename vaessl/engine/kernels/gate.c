/* `_Windows`, a stride at a time. */
#include "lanes.h"
enum { MOST_MICROPHONES = 16, MOST_PAIRS = 32, WIDTH = BINS / BANDS, RECENT = Onsets_RECENT_FRAMES };

typedef struct {
    row power;
    float onset_power[MOST_MICROPHONES][BANDS];
    phasors cross[MOST_PAIRS], onset_sums[MOST_PAIRS];
    int cuts;
} __attribute__((aligned(64))) stride;

typedef struct {
    stride both[2];
    row recent[RECENT];
    int64_t strides, since_a_cut;
} memory;

int memory_bytes(void) { return sizeof(memory); }

static void add_bands(float *restrict bands, const row values) {
    EACH(b, BANDS) EACH(f, WIDTH) bands[b] += values[b * WIDTH + f];
}

/* Microphones and pairs lie `apart` frames from each other. */
static void measure(stride *restrict sums, memory *restrict past, int microphones, int pairs, int apart,
                    const row *magnitude, const phasors *cross) {
    row onsets[STRIDE];
    memset(sums, 0, sizeof(row) + microphones * sizeof *sums->onset_power), sums->cuts = 0;
    memset(sums->cross, 0, pairs * sizeof(phasors)), memset(sums->onset_sums, 0, pairs * sizeof(phasors));
    EACH(t, STRIDE) {
        row power = {0}, before = {0};
        EACH(m, microphones) EACH(f, BINS) power[f] += SQUARE(magnitude[m * apart + t][f]);
        float peak = largest(BINS, power), decay = Onsets_TIMES_THE_PAST;
        int is_cut = peak < 2 * microphones * FLOOR * FLOOR;
        sums->cuts += is_cut, past->since_a_cut = is_cut ? 0 : past->since_a_cut + 1;
        EACH(lag, RECENT) {
            const float *then = past->recent[(t + RECENT - 1 - lag) % RECENT];
            decay *= Onsets_DECAY_A_FRAME;
            EACH(f, BINS) before[f] = MAX(before[f], decay * then[f]);
        }
        float counts = past->since_a_cut > RECENT;
        EACH(f, BINS) {
            float rest = MAX(1 - MAX(before[f], Onsets_LEAKAGE * peak) / power[f], 0);
            onsets[t][f] = counts * rest * rest, sums->power[f] += power[f];
        }
        memcpy(past->recent[t % RECENT], power, sizeof power);
    }
    EACH(m, microphones) {
        row own = {0};
        EACH(t, STRIDE) EACH(f, BINS) own[f] += SQUARE(magnitude[m * apart + t][f]) * (onsets[t][f] + .01f);
        add_bands(sums->onset_power[m], own);
    }
    EACH(t, STRIDE) {
        phasors twice;
        EACH(f, BINS) twice[2 * f] = twice[2 * f + 1] = onsets[t][f];
        EACH(p, pairs) EACH(f, 2 * BINS) {
            sums->cross[p][f] += cross[p * apart + t][f];
            sums->onset_sums[p][f] += cross[p * apart + t][f] * twice[f];
        }
    }
}
_Static_assert(STRIDE % RECENT == 0, "a stride must fill the ring of recent frames evenly");

/* Writes the `count` windows that end in these strides. */
void windows(int strides, int count, int microphones, int pairs, memory *past,
             const row magnitude[microphones * strides * STRIDE], const phasors cross[pairs * strides * STRIDE],
             char shares[restrict count], row power[restrict count], float halves[restrict count][2][BANDS],
             char is_cut[restrict count], phasors mean_phasors[restrict count][pairs],
             float onset_power[restrict count][microphones][BANDS], phasors onset_sums[restrict count][pairs]) {
    int w = 0;
    EACH(s, strides) {
        stride *a = &past->both[0], *b = &past->both[1];
        measure(&past->both[past->strides % 2], past, microphones, pairs, strides * STRIDE,
                magnitude + s * STRIDE, cross + s * STRIDE);
        if (!past->strides++) continue;
        float first[BANDS] = {0}, second[BANDS] = {0};
        add_bands(first, a->power), add_bands(second, b->power);
        EACH(k, BANDS) halves[w][0][k] = MIN(first[k], second[k]), halves[w][1][k] = MAX(first[k], second[k]);
        EACH(f, BINS) power[w][f] = a->power[f] + b->power[f];
        EACH(m, microphones) EACH(k, BANDS) onset_power[w][m][k] = a->onset_power[m][k] + b->onset_power[m][k];
        EACH(p, pairs) EACH(f, 2 * BINS) {
            mean_phasors[w][p][f] = (a->cross[p][f] + b->cross[p][f]) / (2 * STRIDE);
            onset_sums[w][p][f] = a->onset_sums[p][f] + b->onset_sums[p][f];
        }
        int bins = 0;
        EACH(f, BINS) bins += (mean_phasors[w][0][2 * f] != 0) | (mean_phasors[w][0][2 * f + 1] != 0);
        shares[w] = dot(2 * BINS, mean_phasors[w][0], mean_phasors[w][0]) > GateTuning_MIN_COHERENCE * bins;
        is_cut[w++] = a->cuts + b->cuts > 0;
    }
}
