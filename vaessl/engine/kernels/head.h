/* `log_odds` and `probability`, for a head with so many CUES, HIDDEN units and OUTPUTS. */
#include "lanes.h"

typedef struct {
    float low[CUES], high[CUES], hidden[CUES][HIDDEN], hidden_bias[HIDDEN], out[OUTPUTS][HIDDEN], out_bias[OUTPUTS];
} network;

static inline void log_odds(float *odds, const float *cues, const network *head) {
    float hidden[HIDDEN];
    memcpy(hidden, head->hidden_bias, sizeof hidden);
    EACH(c, CUES) add_scaled(HIDDEN, hidden, CLIP(cues[c], head->low[c], head->high[c]), head->hidden[c]);
    EACH(h, HIDDEN) hidden[h] = MAX(hidden[h], 0);
    EACH(k, OUTPUTS) odds[k] = dot(HIDDEN, hidden, head->out[k]) + head->out_bias[k];
}

static float probability(float nats) { return (1 + tanhf(nats / 2)) / 2; }
