/* `VectorSteering` through its basis, for so few rows that BLAS would spend its time on packing. */
#include "../../features/lanes.h"
enum { TILE = 8 };

static inline __attribute__((always_inline)) void steer_rows(
    const int count, int size, int rank, int layers, int azimuths, const float *rows, const float *basis,
    const float *vectors, const float *log_prior, float *maps) {
    float projected[rank][TILE];
    EACH(r, rank) {
        lanes sums[TILE] = {0};
        for (int f = 0; f < size; f += LANES)
            EACH(n, count) sums[n] += *(lanes *)&rows[n * size + f] * *(lanes *)&basis[r * size + f];
        EACH(n, count) projected[r][n] = total(LANES, (float *)&sums[n]);
    }
    for (int start = 0; start < azimuths; start += LANES) {
        int at = MIN(start, azimuths - LANES);
        float scores[layers][TILE * LANES], top[TILE * LANES], sum[TILE * LANES] = {0};
        EACH(layer, layers) {
            lanes sums[TILE] = {0};
            EACH(r, rank) EACH(n, count)
                sums[n] += projected[r][n] * *(lanes *)&vectors[(layer * rank + r) * azimuths + at];
            EACH(n, count) *(lanes *)&scores[layer][n * LANES] = sums[n] + (layers > 1) * log_prior[layer];
        }
        memcpy(top, scores[0], count * sizeof(lanes));
        EACH(layer, layers) EACH(k, count * LANES) top[k] = MAX(top[k], scores[layer][k]);
        EACH(layer, layers) EACH(k, count * LANES) sum[k] += exponential(MAX(scores[layer][k] - top[k], -30));
        EACH(n, count) EACH(k, LANES) maps[n * azimuths + at + k] = top[n * LANES + k] + logarithm(sum[n * LANES + k]);
    }
}

void steer(int count, int size, int rank, int layers, int azimuths, const float *basis, const float *vectors,
           const float *log_prior, const float *rows, float *maps) {
    int n = 0;
    for (; n + TILE <= count; n += TILE)
        steer_rows(TILE, size, rank, layers, azimuths, rows + n * size, basis, vectors, log_prior, maps + n * azimuths);
    for (; n < count; n++)
        steer_rows(1, size, rank, layers, azimuths, rows + n * size, basis, vectors, log_prior, maps + n * azimuths);
}
