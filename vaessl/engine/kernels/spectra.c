/* The STFT as `Spectra` holds it, and the cross-phasors. */
#include "lanes.h"

/* One frame in each lane. Its even and odd samples make one complex signal, of half the length. */
static void transform(lanes *restrict real, lanes *restrict imaginary, const phasors turns) {
    for (int half = BINS / 2; half; half /= 2) /* By decimation in frequency. */
        for (int start = 0; start < BINS; start += 2 * half)
            EACH(k, half) {
                int a = start + k, b = a + half;
                const float *turn = &turns[2 * k * (BINS / half)];
                lanes x = real[a] - real[b], y = imaginary[a] - imaginary[b];
                real[a] += real[b], imaginary[a] += imaginary[b];
                real[b] = x * turn[0] - y * turn[1], imaginary[b] = x * turn[1] + y * turn[0];
            }
}

/* Of whole strides. `turns` are exp(-iπk / BINS), and `reversed` says where the transform leaves each bin. */
void spectra(int microphones, int frames, int samples, const float audio[microphones * samples],
             const float taper[2 * BINS], const phasors turns, const int32_t reversed[BINS],
             row magnitude[microphones * frames], phasors unit[microphones * frames]) {
    lanes parts[2][BINS] __attribute__((aligned(64))), bins[2][BINS] __attribute__((aligned(64)));
    EACH(m, microphones) for (int first = 0; first < frames; first += LANES) {
        const float *own = audio + (int64_t)m * samples + first * HOP;
        EACH(t, LANES) EACH(n, BINS) EACH(odd, 2) parts[odd][n][t] = own[t * HOP + 2 * n + odd];
        EACH(n, BINS) EACH(odd, 2) parts[odd][n] *= taper[2 * n + odd] / 2;
        transform(parts[0], parts[1], turns);
        for (int k = 1; k <= BINS; k++) {
            int a = reversed[k % BINS], b = reversed[BINS - k];
            float c = k < BINS ? turns[2 * k] : -1, s = k < BINS ? turns[2 * k + 1] : 0;
            lanes x = parts[1][a] + parts[1][b], y = parts[0][b] - parts[0][a];
            bins[0][k - 1] = parts[0][a] + parts[0][b] + x * c - y * s;
            bins[1][k - 1] = parts[1][a] - parts[1][b] + x * s + y * c;
        }
        EACH(t, LANES) {
            float *restrict size = magnitude[m * frames + first + t];
            float *restrict phase = unit[m * frames + first + t];
            row x, y;
            EACH(f, BINS) x[f] = bins[0][f][t], y[f] = bins[1][f][t];
            EACH(f, BINS) {
                float length = sqrtf(x[f] * x[f] + y[f] * y[f]);
                float inverse = 1 / (size[f] = MAX(length, FLOOR));
                phase[2 * f] = x[f] * inverse, phase[2 * f + 1] = y[f] * inverse;
            }
        }
    }
}

void cross_phasors(int microphones, int pairs, int frames, int bins, const int32_t pair[pairs][2],
                   const float unit[microphones * frames][2 * bins], float out[pairs * frames][2 * bins]) {
    EACH(t, frames) EACH(p, pairs) {
        const float *a = unit[pair[p][0] * frames + t], *b = unit[pair[p][1] * frames + t];
        float *restrict cross = out[p * frames + t];
        EACH(f, bins) {
            cross[2 * f] = b[2 * f] * a[2 * f] + b[2 * f + 1] * a[2 * f + 1];
            cross[2 * f + 1] = b[2 * f + 1] * a[2 * f] - b[2 * f] * a[2 * f + 1];
        }
    }
}
