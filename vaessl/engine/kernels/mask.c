/* `Cues.of_points` and `NetworkMask.weigh`, a frame at a time, so that all stays in the cache. */
#include "mask_cues.c"
enum { PIXELS = BINS / 2, MEANS = BANDS * CHANNELS, MICROPHONES = 16, RING = 16 };
typedef float layer[CHANNELS][PIXELS] __attribute__((aligned(64)));

typedef struct {
    float point[CHANNELS][2 * CUES], out[2 * OUTPUTS][CHANNELS];
    float time[CHANNELS][3 * CHANNELS], freq[CHANNELS][3 * CHANNELS], late[CHANNELS][3 * CHANNELS];
    float time_bias[CHANNELS], freq_bias[CHANNELS], late_bias[CHANNELS];
    float into[MEANS][HIDDEN], into_bias[HIDDEN], back[HIDDEN][MEANS], back_bias[MEANS];
} network;

typedef struct {
    layer point_bias;
    float out_bias[2 * OUTPUTS][PIXELS];
    row floor;
    float is_known;
} background;

typedef struct {
    layer first[3], second[3];
    row levels[5][RING], has_signal[4], weights[2][OUTPUTS], balance[MICROPHONES];
    row rtf[MICROPHONES][2];
    int64_t frames, known_from;
} memory;

int memory_bytes(void) { return sizeof(memory); }

static inline lanes positive(lanes values) {
    __typeof__(values > 0) is_positive = values > 0;
    return (lanes)((__typeof__(is_positive))values & is_positive);
}

/* Each output mixes all rows, for as many pixels as fit in the registers. It starts from `start`, or
 * else from one bias. */
static inline void mix(int outputs, float out[][PIXELS], const float start[][PIXELS], const float *bias,
                       int inputs, const float *weights, const float *const *rows, int has_relu) {
    enum { VECTORS = LANES == 16 ? 4 : 2 };
    for (int o = 0; o < outputs; o += 4)
        for (int at = 0; at < PIXELS; at += VECTORS * LANES) {
            lanes sums[4][VECTORS];
            EACH(k, 4) EACH(v, VECTORS) {
                if (start) sums[k][v] = ((lanes *)&start[o + k][at])[v];
                else sums[k][v] = (lanes){0} + bias[o + k];
            }
            EACH(i, inputs) EACH(k, 4) EACH(v, VECTORS)
                sums[k][v] += weights[(o + k) * inputs + i] * ((const lanes *)&rows[i][at])[v];
            if (has_relu) EACH(k, 4) EACH(v, VECTORS) sums[k][v] = positive(sums[k][v]);
            EACH(k, 4) EACH(v, VECTORS) ((lanes *)&out[o + k][at])[v] = sums[k][v];
        }
}

/* A convolution with three taps, and its ReLU. */
static void convolve(layer out, const float *weights, const float *bias, const float *const *rows) {
    mix(CHANNELS, out, 0, bias, 3 * CHANNELS, weights, rows, 1);
}

/* A layer of the perceptron, with its sums in the registers. Its outputs are a multiple of 16. */
static inline void dense(const int outputs, float *out, int inputs, const float *in, const float *weights,
                         const float *bias) {
    lanes sums[2][MAX(HIDDEN, MEANS) / LANES] = {0};
    for (int i = 0; i < inputs; i += 2)
        EACH(k, 2) EACH(v, outputs / LANES) sums[k][v] += in[i + k] * ((const lanes *)&weights[(i + k) * outputs])[v];
    EACH(v, outputs / LANES) ((lanes *)out)[v] = sums[0][v] + sums[1][v] + ((const lanes *)bias)[v];
}
_Static_assert(HIDDEN % 16 == 0 && MEANS % 16 == 0, "the perceptron must fill whole vectors");

static void over_time(layer out, const float *weights, const float *bias, layer ring[3], int64_t t) {
    const float *rows[3 * CHANNELS];
    EACH(c, CHANNELS) EACH(tap, 3) rows[3 * c + tap] = ring[(t + 2 + tap) % 3][c];
    convolve(out, weights, bias, rows);
}

/* Each bin's lower neighbour. The first has none, and takes the second. */
#define LOWER(f) ((f) ? (f) - 1 : 1)
#define FOR_BINS(f, statement) { { const int f = 0; statement; } for (int f = 1; f < BINS; f++) statement; }

static void cues_of(row *restrict cues, memory *restrict past, const background *known,
                    const phasors *steady, int microphones, int pairs, int64_t apart,
                    const row *magnitude, const phasors *own, const phasors *cross) {
    int64_t t = past->frames;
    row bels[MICROPHONES], balance, rtf[2]; /* The real parts, and then the imaginary ones. */
    float *level = past->levels[0][t % RING], *has_signal = past->has_signal[t % 4];
    memset(cues, 0, CUES * sizeof(row));
    EACH(f, BINS) level[f] = has_signal[f] = 0;
    EACH(m, microphones) EACH(f, BINS) {
        bels[m][f] = 0.86858896f * logarithm(magnitude[m * apart][f]);
        level[f] += bels[m][f] / microphones;
        has_signal[f] = magnitude[m * apart][f] > FLOOR ? 1.f / pairs : has_signal[f];
    }
    float peak = largest(BINS, level);
    if (peak < -19.99f) past->known_from = t + 3;
#define EARLIER(stage, lag) past->levels[stage][MAX(t - (lag), MIN(past->known_from, t)) % RING]
    memcpy(past->levels[1][t % RING], EARLIER(0, 2), sizeof(row));
    EACH(k, 4) { /* The sum of 16 frames, by doubling. */
        float *sum = k < 3 ? past->levels[k + 2][t % RING] : cues[9];
        const float *now = EARLIER(k + 1, 0), *then = EARLIER(k + 1, 1 << k);
        EACH(f, BINS) sum[f] = now[f] + then[f];
    }
    EACH(k, 3) {
        const float *then = EARLIER(0, 1 << k);
        EACH(f, BINS) cues[k][f] = CLIP(level[f] - then[f], -3, 3);
    }
    for (int m = 1; m < microphones; m++) {
        const float *first = own[0], *other = own[m * apart];
        EACH(f, BINS) {
            rtf[0][f] = other[2 * f] * first[2 * f] + other[2 * f + 1] * first[2 * f + 1];
            rtf[1][f] = other[2 * f + 1] * first[2 * f] - other[2 * f] * first[2 * f + 1];
            balance[f] = bels[m][f] - bels[0][f];
        }
        const row *rtf_then = t ? past->rtf[m] : rtf;
        const float *balance_then = t ? past->balance[m] : balance;
        FOR_BINS(f, (cues[4][f] += rtf[0][f] * rtf[0][LOWER(f)] + rtf[1][f] * rtf[1][LOWER(f)],
                     cues[6][f] += fabsf(balance[f] - balance[LOWER(f)])))
        EACH(f, BINS) {
            cues[5][f] += rtf[0][f] * rtf_then[0][f] + rtf[1][f] * rtf_then[1][f];
            cues[7][f] += fabsf(balance[f] - balance_then[f]);
        }
        memcpy(past->rtf[m], rtf, sizeof rtf), memcpy(past->balance[m], balance, sizeof balance);
    }
    phasors agreed = {0};
    EACH(p, pairs) EACH(f, 2 * BINS) agreed[f] += cross[p * apart][f] * steady[p][f];
    float each = 1.f / (microphones - 1), is_known = known->is_known;
    EACH(f, BINS) {
        cues[3][f] = MAX(level[f] - peak, -8) / 3 + 1;
        EACH(k, 2) cues[4 + k][f] *= each;
        EACH(k, 2) cues[6 + k][f] = logarithm(MIN(cues[6 + k][f] * each, 2) + .03f) / 2 + .5f;
        cues[8][f] = is_known * CLIP(level[f] - known->floor[f], -2, 5) / 2;
        cues[9][f] = is_known * CLIP(level[f] - cues[9][f] / 16, -3, 3);
        cues[10][f] = (agreed[2 * f] + agreed[2 * f + 1]) * (2.f / pairs);
    }
}

static void first_layer(layer out, const network *net, const background *known, row *cues) {
    float pixels[2 * CUES][PIXELS];
    const float *rows[2 * CUES];
    EACH(k, CUES) EACH(p, PIXELS) pixels[k][p] = cues[k][2 * p], pixels[CUES + k][p] = cues[k][2 * p + 1];
    EACH(k, 2 * CUES) rows[k] = pixels[k];
    mix(CHANNELS, out, known->point_bias, 0, 2 * CUES, *net->point, rows, 1);
}

static void second_layer(layer out, const network *net, layer first[3], int64_t t) {
    enum { WIDTH = PIXELS / BANDS };
    float padded[CHANNELS][LANES + PIXELS + LANES] __attribute__((aligned(64))), means[MEANS], hidden[HIDDEN], added[MEANS];
    const float *rows[3 * CHANNELS];
    over_time(out, *net->time, net->time_bias, first, t);
    EACH(c, CHANNELS) EACH(p, PIXELS) out[c][p] += first[t % 3][c][p];
    EACH(c, CHANNELS) EACH(band, BANDS) {
        typedef float four __attribute__((vector_size(16), may_alias));
        four folded = {0};
        EACH(k, WIDTH / 4) folded += ((four *)&out[c][band * WIDTH])[k];
        means[band * CHANNELS + c] = (folded[0] + folded[1] + folded[2] + folded[3]) / WIDTH;
    }
    dense(HIDDEN, hidden, MEANS, means, *net->into, net->into_bias);
    EACH(h, HIDDEN) hidden[h] = MAX(hidden[h], 0);
    dense(MEANS, added, HIDDEN, hidden, *net->back, net->back_bias);
    EACH(c, CHANNELS) {
        float *own = &padded[c][LANES];
        own[-1] = own[PIXELS] = 0;
        for (int p = 0; p < PIXELS; p += LANES) *(lanes *)&own[p] = *(lanes *)&out[c][p] + added[p / WIDTH * CHANNELS + c];
        EACH(tap, 3) rows[3 * c + tap] = own + tap - 1;
    }
    convolve(out, *net->freq, net->freq_bias, rows);
    EACH(c, CHANNELS) EACH(p, PIXELS) out[c][p] += padded[c][LANES + p];
}

static void last_layer(row *restrict out, const network *net, const background *known, memory *past, int64_t t) {
    layer hidden;
    float outputs[2 * OUTPUTS][PIXELS];
    const float *rows[CHANNELS];
    over_time(hidden, *net->late, net->late_bias, past->second, t);
    EACH(c, CHANNELS) rows[c] = hidden[c];
    mix(2 * OUTPUTS, outputs, known->out_bias, 0, CHANNELS, *net->out, rows, 0);
    EACH(k, OUTPUTS) EACH(p, PIXELS) out[k][2 * p] = outputs[k][p], out[k][2 * p + 1] = outputs[OUTPUTS + k][p];
    EACH(f, BINS) out[0][f] = CLIP(out[0][f] - 3, -60, 4);
    EACH(f, BINS) {
        out[0][f] = exponential(out[0][f]) * past->has_signal[t % 4][f];
        for (int k = 1; k < OUTPUTS; k++) out[k][f] *= out[0][f];
    }
}

/* Takes `count` frames, and writes the weights of those DELAY earlier. With none, it finishes. */
void weigh(int count, int microphones, int pairs, const network *net, const background *known,
           const phasors steady[pairs], memory *past, const row magnitude[microphones * count],
           const phasors own[microphones * count], const phasors cross[pairs * count],
           row out[3 * OR(count, DELAY)]) {
    int64_t steps = count ? count : DELAY, end = past->frames + count;
    row cues[CUES];
    EACH(n, steps) {
        int64_t t = past->frames;
        row *newer = past->weights[t % 2], *older = past->weights[(t + 1) % 2];
        if (t < end) {
            cues_of(cues, past, known, steady, microphones, pairs, count, magnitude + n, own + n, cross + n);
            first_layer(past->first[t % 3], net, known, cues);
        } else memset(past->first[t % 3], 0, sizeof(layer));
        if (t >= 1 && t - 1 < end) second_layer(past->second[(t - 1) % 3], net, past->first, t - 1);
        else memset(past->second[(t + 2) % 3], 0, sizeof(layer));
        if (t >= 2 && t - 2 < end) last_layer(newer, net, known, past, t - 2);
        else memset(newer, 0, OUTPUTS * sizeof(row));
        EACH(k, 3) EACH(f, BINS) out[k * steps + n][f] = older[k][f] - (k ? 0 : newer[3][f]);
        past->frames++;
    }
}
