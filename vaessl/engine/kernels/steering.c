/* `_CompactSteering`. A matrix comes in panels of PANEL columns, which are read from end to end. */
#include "lanes.h"
enum { TILE = 8, BATCH = 8 * TILE };
typedef float panel_row[PANEL];

/* Of a tile of rows that lie `apart`, or of a single one, whose terms then take turns at the sums. */
static inline void product(panel_row *restrict out, int is_tile, const float *rows, int apart, int size,
                           const panel_row *panel) {
    for (int at = 0; at < PANEL; at += LANES) {
        lanes sums[TILE] = {0};
        if (is_tile) {
            EACH(f, size) EACH(n, TILE) sums[n] += rows[n * apart + f] * *(lanes *)&panel[f][at];
            EACH(n, TILE) *(lanes *)&out[n][at] = sums[n];
        } else {
            for (int f = 0; f < size; f += TILE) EACH(n, TILE) sums[n] += rows[f + n] * *(lanes *)&panel[f + n][at];
            *(lanes *)&out[0][at] = sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7];
        }
    }
}

#define TILES(n, count) for (int n = 0, rows_now; rows_now = n + TILE <= count ? TILE : 1, n < count; n += rows_now)

static void steer_batch(int count, int size, int rank, int layers, int azimuths, const panel_row *basis,
                        const panel_row *vectors, const float *log_prior, const float *rows, float *maps) {
    float projected[BATCH][rank];
    panel_row scores[layers][TILE], top[TILE], sum[TILE];
    EACH(p, rank / PANEL) TILES(n, count) {
        product(top, rows_now > 1, rows + n * size, size, size, basis + p * size);
        EACH(k, rows_now) memcpy(&projected[n + k][p * PANEL], top[k], sizeof *top);
    }
    for (int p = 0; p * PANEL < azimuths; p++) TILES(n, count) {
        EACH(layer, layers) {
            product(scores[layer], rows_now > 1, projected[n], rank, rank, vectors + (p * layers + layer) * rank);
            EACH(k, rows_now) EACH(a, PANEL) {
                float score = scores[layer][k][a] += (layers > 1) * log_prior[layer];
                top[k][a] = layer ? MAX(top[k][a], score) : score, sum[k][a] = 0;
            }
        }
        float *most = *top, *shares = *sum;
        EACH(layer, layers) EACH(k, rows_now * PANEL) shares[k] += exponential(MAX(((float *)scores[layer])[k] - most[k], -30));
        EACH(k, rows_now * PANEL) most[k] += logarithm(shares[k]);
        EACH(k, rows_now) memcpy(maps + (n + k) * azimuths + p * PANEL, top[k], MIN(PANEL, azimuths - p * PANEL) * sizeof(float));
    }
}

void steer(int count, int size, int rank, int layers, int azimuths, const panel_row basis[rank / PANEL * size],
           const panel_row vectors[(azimuths + PANEL - 1) / PANEL * layers * rank], const float log_prior[layers],
           const float rows[count * size], float maps[count * azimuths]) {
    for (int n = 0; n < count; n += BATCH)
        steer_batch(MIN(BATCH, count - n), size, rank, layers, azimuths, basis, vectors, log_prior,
                    rows + (int64_t)n * size, maps + (int64_t)n * azimuths);
}
