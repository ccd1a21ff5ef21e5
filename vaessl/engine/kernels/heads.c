/* `_confidence`, which here spends nothing on silence. */
#include "head.h"

void confidence(int count, int output, const network *head, const double azimuth_deg[count],
                const float cues[count][CUES], double out[count]) {
    EACH(n, count) {
        float odds[OUTPUTS];
        if (isnan(out[n] = azimuth_deg[n])) continue;
        log_odds(odds, cues[n], head);
        out[n] = probability(odds[output]);
    }
}
