/* `ActivityCues` and `detected`. Each window passes four steps, as the later ones that they need come. */
#include "head.h"
enum { NO_SOURCE, STEADY, TRANSIENT, BRIEF_OR_NARROW = 1 };
enum { WIDTH = BINS / BANDS, ECHO_WINDOWS = 5, MOST_BELS = 5, NEARBY = Tracking_NEARBY_WINDOWS };
typedef float bands[BANDS];
static const int RANKS[4] = {BANDS - 1, BANDS - 2, BANDS - 6, BANDS - 16};

typedef struct {
    network net;
    float constants[4], diffuse[]; /* The least and then the most, for each part of each phasor. */
} known;

typedef struct {
    row power;
    bands softer, louder, sudden, inverse, coherent[3];
    float cues[CUES], total, peak, is_whole, factor, rise_db, below_db, quiet, weight, unmasked_weight;
    int coherence, is_steady, sounds, is_transient;
} __attribute__((aligned(64))) window;

typedef struct {
    int64_t pairs, lookahead, has_band, clock, taken;
    double nats;
    window ring[]; /* It is followed by shorter rings of the mean phasors, and of the unmasked ones. */
} memory;

#define AHEAD(lookahead) MIN(lookahead, NEARBY / 2)
#define LEAD(lookahead) MIN(lookahead, ActivityTuning_LEAD_WINDOWS)
#define WINDOWS(lookahead) ((lookahead) + Background_STRIDES)
#define PHASORS(lookahead) ((lookahead) + NEARBY)
#define WINDOW(i) (&past->ring[(i) % WINDOWS(past->lookahead)])
#define PARTS (int)(past->pairs * 2 * BINS)
#define AFTER_THE_RING(k) ((float *)&past->ring[WINDOWS(past->lookahead)] + (k) * PARTS)
#define MEAN(i) AFTER_THE_RING((i) % PHASORS(past->lookahead))
#define UNMASKED(i) AFTER_THE_RING(PHASORS(past->lookahead) + (i) % (1 + LEAD(past->lookahead)))
/* Over the `span` windows up to `last`, as far as there are any. */
#define OVER(j, span, last) for (int64_t j = MAX((last) - (span) + 1, 0); j < MIN((last) + 1, past->taken); j++)

int memory_bytes(int pairs, int lookahead) {
    int rows = PHASORS(lookahead) + 1 + LEAD(lookahead);
    return sizeof(memory) + WINDOWS(lookahead) * sizeof(window) + rows * pairs * sizeof(phasors);
}

void start(memory *past, int pairs, int lookahead, int has_band) {
    *past = (memory){pairs, lookahead, has_band};
}

static void by_band(float *restrict means, int pairs, const float *values) {
    phasors squares = {0};
    EACH(p, pairs) EACH(f, 2 * BINS) squares[f] += SQUARE(values[p * 2 * BINS + f]);
    EACH(b, BANDS) means[b] = 0;
    EACH(b, BANDS) EACH(f, 2 * WIDTH) means[b] += squares[b * 2 * WIDTH + f];
    scale(BANDS, means, 1.f / WIDTH / pairs);
}

static void beyond_diffuse(float *restrict out, int parts, const float *diffuse, const float *mean) {
    EACH(f, parts) out[f] = mean[f] - CLIP(mean[f], diffuse[f], diffuse[parts + f]);
}

static float bandwidth_factor(const row power) {
    row level_db;
    sort(BINS, power, level_db);
    EACH(f, BINS) level_db[f] = 10 * in_bels(level_db[f] + 1e-30f);
    float peak = level_db[BINS - 1], median = (level_db[BINS / 2 - 1] + level_db[BINS / 2]) / 2, filled = 0;
    if (peak < median + GateTuning_PEAKY_DB) return 1;
    float floor = MAX(peak - GateTuning_FILLED_BELOW_PEAK_DB, median + GateTuning_FILLED_ABOVE_MEDIAN_DB);
    EACH(f, BINS) filled += level_db[f] > floor;
    float share = (filled - GateTuning_NARROW_BINS) / (GateTuning_WIDE_BINS - GateTuning_NARROW_BINS);
    return share >= 1 ? 1 : GateTuning_NARROW_CONFIDENCE + (1 - GateTuning_NARROW_CONFIDENCE) * MAX(share, 0);
}

static void add_levels(memory *past, int64_t i) {
    window *own = WINDOW(i);
    bands inverse = {0}, usual = {0}, rises[6], ascending, risen;
    row nearby = {0};
    float loudest = 0, just_now = 0, highest_peak = 0, peaks = 0, windows = 0, *cue = own->cues;
    OVER(j, Background_STRIDES, i + past->lookahead) {
        const window *other = WINDOW(j);
        loudest = MAX(loudest, other->total), highest_peak = MAX(highest_peak, other->peak);
        if (!other->is_whole) continue;
        windows++, peaks += other->peak;
        EACH(b, BANDS) inverse[b] = MAX(inverse[b], other->inverse[b]), usual[b] += other->softer[b] + other->louder[b];
    }
    OVER(j, ECHO_WINDOWS, i) just_now = MAX(just_now, WINDOW(j)->total);
    OVER(j, NEARBY, i + AHEAD(past->lookahead)) add_scaled(BINS, nearby, 1, WINDOW(j)->power);
    own->factor = own->coherence ? bandwidth_factor(nearby) : NAN;
    EACH(b, BANDS) {
        float floor = windows ? -in_bels(inverse[b]) : -INFINITY, softer = own->softer[b], louder = own->louder[b];
        float level = windows ? usual[b] / (2 * windows) : louder - MOST_BELS;
        rises[0][b] = louder - floor, rises[1][b] = softer - floor, rises[2][b] = louder - level;
        rises[3][b] = level - floor, rises[4][b] = louder - softer, rises[5][b] = own->sudden[b];
    }
    *cue++ = own->peak, *cue++ = highest_peak, *cue++ = peaks / MAX(windows, 1);
    EACH(k, 6) {
        EACH(b, BANDS) rises[k][b] = MIN(rises[k][b], MOST_BELS);
        sort(BANDS, rises[k], ascending);
        EACH(r, 4) *cue++ = 2 * ascending[RANKS[r]];
        if (!k) own->rise_db = 10 * ascending[BANDS - 2];
    }
    EACH(k, 24) own->cues[3 + k] = arcsinh(own->cues[3 + k]);
    *cue++ = in_bels(just_now / own->total);
    EACH(b, BANDS) risen[b] = SQUARE(MAX(rises[0][b] - .3f, .01f));
    EACH(k, 3) *cue++ = in_bels(total(BANDS, own->coherent[k]) / BANDS + 1e-3f);
    EACH(k, 3) *cue++ = in_bels(dot(BANDS, own->coherent[k], risen) / total(BANDS, risen) + 1e-3f);
    *cue++ = logarithm(1 + windows), *cue++ = own->coherence ? own->factor : 0;
    *cue++ = own->coherence == BRIEF_OR_NARROW;
    own->below_db = 10 * (in_bels(loudest) - in_bels(own->total));
    own->quiet = own->coherence ? 1 / (1 + powf(10, .3f * (own->rise_db - 6))) : 0;
}

static void detect(memory *past, const known *head, int64_t i) {
    window *own = WINDOW(i);
    float quiet[PARTS], weight = 0, squares = 0, windows = 0, rise = 0, peak = 0, *cue = own->cues + CUES - 14;
    bands uneven, all, ascending;
    memset(quiet, 0, sizeof quiet);
    OVER(j, NEARBY, i + AHEAD(past->lookahead)) {
        const window *other = WINDOW(j);
        add_scaled(PARTS, quiet, other->quiet, MEAN(j));
        weight += other->quiet, squares += SQUARE(other->quiet), windows++;
        rise += arcsinh(other->rise_db / 5), peak += other->peak;
    }
    scale(PARTS, quiet, 1 / (weight + 1e-6f));
    beyond_diffuse(UNMASKED(i), PARTS, head->diffuse, quiet);
    by_band(uneven, past->pairs, UNMASKED(i)), by_band(all, past->pairs, quiet), sort(BANDS, uneven, ascending);
    EACH(r, 4) *cue++ = in_bels(ascending[RANKS[r]] + 1e-3f);
    *cue++ = in_bels(total(BANDS, uneven) / BANDS + 1e-3f), *cue++ = in_bels(total(BANDS, all) / BANDS + 1e-3f);
    *cue++ = logarithm(1 + weight * weight / (squares + 1e-9f)), *cue++ = in_bels(weight / windows + .01f);
    *cue++ = rise / windows, *cue++ = peak / windows;
    EACH(k, 4) *cue++ = head->constants[k];

    float odds[OUTPUTS] = {-INFINITY, -INFINITY, -INFINITY};
    if (own->coherence) log_odds(odds, own->cues, &head->net);
    EACH(k, 1 + past->has_band) odds[k] += ActivityTuning_NATS_FOR_A_MISS;
    own->sounds = odds[0] > 0, own->is_steady = odds[1] > 0;
    own->weight = powf(probability(odds[2]), ActivityTuning_WEIGHT_EXPONENT);
    own->unmasked_weight = powf(probability(-odds[2]), UnmaskedPhase_DOUBT_EXPONENT);
    past->nats += MAX(odds[0], -ActivityTuning_MOST_NATS_AGAINST);
    own->is_transient = past->nats > 0;
    past->nats = CLIP(past->nats, -ActivityTuning_START_NATS, ActivityTuning_STOP_NATS);
}

static void decide(memory *past, const known *head, int64_t i, float *restrict fields, float *restrict unmasked) {
    const window *own = WINDOW(i);
    int is_soon = 0, lead = LEAD(past->lookahead);
    OVER(j, 1 + lead, i + lead) is_soon |= WINDOW(j)->is_transient;
    int kind = is_soon ? TRANSIENT : own->is_steady, sounds = is_soon ? own->sounds : own->is_steady;
    int is_wanted = past->has_band && is_soon && sounds;
    fields[0] = kind, fields[1] = sounds, fields[2] = is_soon ? own->weight : own->is_steady;
    fields[3] = kind ? own->factor : NAN;
    fields[4] = is_wanted || kind == STEADY ? 1 : own->unmasked_weight * (own->is_steady && sounds);
    fields[5] = own->rise_db, fields[6] = own->below_db;
    if (is_wanted) beyond_diffuse(unmasked, PARTS, head->diffuse, MEAN(i));
    else memcpy(unmasked, UNMASKED(i), PARTS * sizeof(float));
}

/* Takes `count` windows, and returns how many it has decided. With none, it finishes. */
int add(int count, int microphones, int pairs, int azimuths, int lookahead, memory *past,
        const known *head, const int32_t coherence[count], const row power[count],
        const bands halves[count][2], const char is_cut[count], const float mean[count * pairs * 2 * BINS],
        const bands onset_power[count][microphones], const float onset_sums[count * pairs * 2 * BINS],
        const float maps[count * azimuths],
        float fields[OR(count, lookahead + Tracking_NEARBY_WINDOWS + ActivityTuning_LEAD_WINDOWS)][7],
        float unmasked[OR(count, lookahead + Tracking_NEARBY_WINDOWS + ActivityTuning_LEAD_WINDOWS) * pairs * 2 * BINS]) {
    int ahead = AHEAD(lookahead), wait = lookahead + ahead + LEAD(lookahead), done = 0;
    EACH(n, count ? count : wait) {
        int64_t now = past->clock++;
        if (count) {
            window *own = WINDOW(past->taken++);
            float beyond[PARTS];
            bands onsets = {0};
            memcpy(own->power, power[n], sizeof(row)), memcpy(MEAN(now), mean + n * PARTS, sizeof beyond);
            own->coherence = coherence[n], own->is_whole = !is_cut[n], own->total = total(BINS, power[n]);
            const float *map = maps + n * azimuths;
            own->peak = azimuths ? log1pf(MAX(largest(azimuths, map) - total(azimuths, map) / azimuths, 0)) : 0;
            EACH(m, microphones) add_scaled(BANDS, onsets, 1.f / microphones, onset_power[n][m]);
            EACH(b, BANDS) {
                float softer = halves[n][0][b], louder = halves[n][1][b];
                own->softer[b] = in_bels(softer), own->louder[b] = in_bels(louder), own->inverse[b] = 1 / softer;
                own->sudden[b] = in_bels(onsets[b] / (softer + louder)) + 1;
            }
            beyond_diffuse(beyond, PARTS, head->diffuse, MEAN(now));
            const float *each[3] = {MEAN(now), beyond, onset_sums + n * PARTS};
            EACH(k, 3) by_band(own->coherent[k], past->pairs, each[k]);
        }
        OVER(i, 1, now - lookahead) add_levels(past, i);
        OVER(i, 1, now - lookahead - ahead) detect(past, head, i);
        OVER(i, 1, now - wait) decide(past, head, i, fields[done], unmasked + done * PARTS), done++;
    }
    return done;
}
