/* `with_nearby`: a ring with a row for each source of each recent window. */
#include "lanes.h"
enum { RING = 2 * Tracking_REACH_WINDOWS };

typedef struct {
    double azimuth_deg, elevation_deg, steady, unused[5];
    float values[];
} report;

typedef struct {
    int64_t most, width, ahead, clock, taken, unused[3];
    char ring[];
} reports;

#define REPORT_BYTES(width) (sizeof(report) + ((width) + 15) / 16 * 64)
#define REPORT(past, window, k) \
    ((report *)((past)->ring + ((window) % RING * (past)->most + (k)) * REPORT_BYTES((past)->width)))

int memory_bytes(int most, int width) { return sizeof(reports) + RING * most * REPORT_BYTES(width); }

void start(reports *past, int most, int width, int lookahead) {
    *past = (reports){most, width, MIN(lookahead, Tracking_REACH_WINDOWS)};
}

static void add_up_nearby(float *restrict sums, const reports *past, int64_t window, const report *own) {
    memset(sums, 0, past->width * sizeof(float));
    for (int64_t i = MAX(window - Tracking_REACH_WINDOWS + 1, 0); i < MIN(window + past->ahead + 1, past->taken); i++)
        EACH(k, past->most) {
            const report *other = REPORT(past, i, k);
            double deg = fabs(other->azimuth_deg - own->azimuth_deg);
            float weight = 1 - fabsf((float)(window - i)) / Tracking_REACH_WINDOWS;
            if (MIN(deg, 360 - deg) < Association_APART_DEG && other->steady == own->steady)
                add_scaled(past->width, sums, weight, other->values);
        }
}
