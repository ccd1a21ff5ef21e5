/* `ElevationSteering.elevations_of`, for the sum of each source's nearby profiles. */
#include "nearby.h"

static double elevation_of(const float *profile, int grid, int fine, const float (*to_fine)[fine],
                           const double *fine_deg, const double *upwards, double azimuth_deg) {
    float nats[fine], below = 0;
    EACH(e, fine) nats[e] = -fabsf((float)fine_deg[e]) / Elevations_DEG_A_NAT;
    EACH(g, grid) add_scaled(fine, nats, Elevations_TEMPERING * profile[g], to_fine[g]);
    if (upwards[2]) {
        double level = cos(azimuth_deg * RADIAN) * upwards[0] + sin(azimuth_deg * RADIAN) * upwards[1];
        double plane_deg = atan(-level / upwards[2]) / RADIAN;
        EACH(e, fine) nats[e] -= Elevations_MIRROR_IMAGE_NATS * (fine_deg[e] < plane_deg);
    }
    softmax(fine, nats);
    EACH(e, fine - 1) if ((below += nats[e]) >= .5f) return fine_deg[e];
    return fine_deg[fine - 1];
}

/* Takes `count` windows, and returns how many it has done. With none, it finishes. */
int add(int count, int most, int grid, int fine, reports *past, const float to_fine[grid][fine],
        const double fine_deg[fine], const double upwards[3], const double azimuth_deg[count * most],
        const double steady[count * most], const float profiles[count * most * grid],
        double elevation_deg[OR(count, Tracking_REACH_WINDOWS) * most]) {
    int done = 0;
    float sums[grid];
    EACH(n, count ? count : past->ahead) {
        int64_t window = past->clock++ - past->ahead;
        if (count) EACH(k, most) {
            report *own = REPORT(past, past->taken, k);
            own->azimuth_deg = azimuth_deg[n * most + k], own->steady = steady[n * most + k];
            memcpy(own->values, profiles + (n * most + k) * grid, sizeof sums);
        }
        past->taken += count > 0;
        if (window < 0) continue;
        EACH(k, most) {
            const report *own = REPORT(past, window, k);
            double *out = &elevation_deg[done * most + k];
            if (isnan(*out = own->azimuth_deg)) continue;
            add_up_nearby(sums, past, window, own);
            *out = elevation_of(sums, grid, fine, to_fine, fine_deg, upwards, own->azimuth_deg);
        }
        done++;
    }
    return done;
}
