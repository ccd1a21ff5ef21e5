/* `_moments`, in one call. */
#include "lanes.h"

void moments(int count, int samples, const float channels[count][samples], float centred[restrict count][samples],
             float extremes[restrict 2][count], float products[restrict count][count]) {
    EACH(m, count) {
        const float *own = channels[m];
        float high = own[0], low = own[0], mean = total(samples, own) / samples;
#pragma omp simd reduction(max : high) reduction(min : low)
        EACH(n, samples) high = MAX(high, own[n]), low = MIN(low, own[n]), centred[m][n] = own[n] - mean;
        extremes[0][m] = high + 0 * mean, extremes[1][m] = low; /* The mean carries any NaN. */
        EACH(k, m + 1) products[m][k] = products[k][m] = dot(samples, centred[m], centred[k]);
    }
}
