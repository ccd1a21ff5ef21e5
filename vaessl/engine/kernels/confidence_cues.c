/* `Cues`, with its names. */
#include "nearby.h"
enum { WIDTH = BINS / BANDS, AROUND = 180, MIDDLE = AROUND / 2, MOST_MICROPHONES = 16, MOST_PAIRS = 32 };
typedef float bands[BANDS];
typedef float octaves[4];
typedef struct { bands real, imaginary; } residual;
static const int OCTAVES[5] = {0, BANDS / 8, BANDS / 4, BANDS / 2, BANDS};

typedef struct {
    float microphones, pairs, azimuths, first_deg, delay_s, heeds_shadows, constants[7];
    bands turns;
    float lowest_hz;
    float points[][3]; /* Each microphone as a share of the aperture, and then each pair's delays. */
} known;

typedef struct {
    float windows, nats, of_a_window[6], levels_by_nats[2], maps[AROUND], slopes[2][MOST_PAIRS];
    octaves unmasked, weights, balances[MOST_MICROPHONES];
    residual pairs[][2]; /* Of the masked sums, and of the plain onsets. */
} sums;

#define PAIRS (int)array->pairs
#define MICROPHONES (int)array->microphones

int row_width(int pairs) { return (sizeof(sums) + 2 * pairs * sizeof(residual)) / sizeof(float); }

static void by_octave(octaves out, const bands values) {
    EACH(o, 4) out[o] = total(OCTAVES[o + 1] - OCTAVES[o], values + OCTAVES[o]);
}

/* How far each of these points lies towards a direction. */
static void towards(float *out, int count, const float (*points)[3], double azimuth_deg, double elevation_deg) {
    double flat = cos(elevation_deg * RADIAN), up = sin(elevation_deg * RADIAN);
    double x = flat * cos(azimuth_deg * RADIAN), y = flat * sin(azimuth_deg * RADIAN);
    EACH(k, count) out[k] = x * points[k][0] + y * points[k][1] + up * points[k][2];
}

/* The conjugate steering vector of a delay, whose phase doubles from each bin to its octave. */
static void undo_delay(phasors undo, double turn) {
    double c = cos(turn), s = -sin(turn);
    undo[0] = c, undo[1] = s;
    for (int k = 1; k < BINS; k *= 2) {
        float x = c, y = s;
        EACH(f, k) {
            undo[2 * (k + f)] = undo[2 * f] * x - undo[2 * f + 1] * y;
            undo[2 * (k + f) + 1] = undo[2 * f] * y + undo[2 * f + 1] * x;
        }
        double twice = 2 * c * s;
        c = c * c - s * s, s = twice;
    }
}

static void residual_of(residual *restrict out, const phasors heard, const phasors undo) {
    row x, y;
    EACH(f, BINS) {
        x[f] = heard[2 * f] * undo[2 * f] - heard[2 * f + 1] * undo[2 * f + 1];
        y[f] = heard[2 * f] * undo[2 * f + 1] + heard[2 * f + 1] * undo[2 * f];
    }
    memset(out, 0, sizeof *out);
    EACH(b, BANDS) EACH(f, WIDTH) out->real[b] += x[b * WIDTH + f], out->imaginary[b] += y[b * WIDTH + f];
}

static void sizes_of(bands size, const residual *own) {
    EACH(b, BANDS) size[b] = sqrtf(SQUARE(own->real[b]) + SQUARE(own->imaginary[b]));
}

static void fit(octaves lead, octaves stiffness, const known *array, const sums *own, int kind, const float *delays_s) {
    bands first = {0}, second = {0}, size;
    EACH(p, PAIRS) {
        sizes_of(size, &own->pairs[p][kind]);
        EACH(b, BANDS) {
            float turn = delays_s[p] * array->turns[b];
            first[b] += turn * own->pairs[p][kind].imaginary[b], second[b] += turn * turn * size[b];
        }
    }
    by_octave(lead, first), by_octave(stiffness, second);
}

static void add_residuals(report *source, const known *array, const phasors *masked, const phasors *onsets,
                          const phasors *mean, const phasors *learned, const bands *onset_power) {
    sums *own = (void *)source->values;
    float ahead[MOST_PAIRS], behind[MOST_PAIRS], delays_s[MOST_PAIRS], *each[3] = {behind, delays_s, ahead};
    bands by_band = {0}, unmasked = {0}, usual = {0}, levels[MOST_MICROPHONES];
    EACH(k, 3) towards(each[k], PAIRS, array->points + MICROPHONES, source->azimuth_deg + (k - 1) / 2., source->elevation_deg);
    EACH(p, PAIRS) {
        phasors in_free_air;
        residual plain;
        own->slopes[0][p] = ahead[p] - behind[p], own->slopes[1][p] = (ahead[p] + behind[p]) / 2;
        if (!learned) undo_delay(in_free_air, 360 * RADIAN * array->lowest_hz * delays_s[p]);
        const float *undo = learned ? learned[p] : in_free_air;
        residual_of(&own->pairs[p][0], masked[p], undo), residual_of(&own->pairs[p][1], onsets[p], undo);
        residual_of(&plain, mean[p], undo);
        EACH(b, BANDS) by_band[b] += own->pairs[p][0].real[b], unmasked[b] += plain.real[b];
    }
    EACH(b, BANDS) by_band[b] = MAX(by_band[b], 0);
    own->nats = total(BANDS, by_band), by_octave(own->unmasked, unmasked);
    EACH(o, 4) own->unmasked[o] /= PAIRS * (OCTAVES[o + 1] - OCTAVES[o]) * WIDTH;
    EACH(b, BANDS) by_band[b] = sqrtf(by_band[b]);
    by_octave(own->weights, by_band);
    EACH(m, MICROPHONES) EACH(b, BANDS) usual[b] += (levels[m][b] = logarithm(onset_power[m][b])) / MICROPHONES;
    EACH(m, MICROPHONES) {
        EACH(b, BANDS) levels[m][b] = (levels[m][b] - usual[b]) * by_band[b];
        by_octave(own->balances[m], levels[m]);
    }
}

static void add_the_rest(report *source, const known *array, double confidence, float rise_db, float below_db,
                         float weight, const float *map) {
    sums *own = (void *)source->values;
    octaves lead, stiffness;
    fit(lead, stiffness, array, own, 0, own->slopes[0]);
    float turn = log1pf(fabsf(total(4, lead) / (total(4, stiffness) + .01f))), strength = log1pf(own->nats);
    float rise = rise_db / 10, below = MIN(below_db, 40) / 10;
    float of_a_window[6] = {strength, turn * strength, -log(1.0001 - confidence), rise, below, weight};
    memcpy(own->of_a_window, of_a_window, sizeof of_a_window);
    own->windows = 1, own->levels_by_nats[0] = rise * own->nats, own->levels_by_nats[1] = below * own->nats;
    int azimuths = array->azimuths, place = whole_degree(source->azimuth_deg - array->first_deg);
    float mean = total(azimuths, map) / azimuths;
    EACH(k, AROUND) {
        int at = (place + 180 + 2 * k) % 360;
        own->maps[k] = at < azimuths ? map[at] - mean : 0;
    }
}

static float *add_shadows(float *cue, const known *array, const sums *all, const report *source) {
    float nearer[MOST_MICROPHONES], spread = 0;
    octaves shaded = {0};
    towards(nearer, MICROPHONES, array->points, source->azimuth_deg, source->elevation_deg);
    EACH(m, MICROPHONES) {
        float gain = total(4, all->balances[m]) / (total(4, all->weights) + 1e-9f);
        EACH(o, 4) {
            float departure = (all->balances[m][o] - gain * all->weights[o]) / (all->weights[o] + 2);
            spread += SQUARE(departure), shaded[o] += nearer[m] * departure * 4 / MICROPHONES;
        }
    }
    EACH(o, 3) *cue++ = array->heeds_shadows * arcsinh(2 * (shaded[o + 1] - shaded[0]));
    *cue++ = array->heeds_shadows * arcsinh(2 * sqrtf(spread / 4 / MICROPHONES));
    return cue;
}

static float *add_misfits(float *cue, const known *array, const sums *all, const sums *own) {
    octaves lead, stiffness, excess, length, onset_lead, onset_stiffness, real[2], mass[2];
    float late_squares = 0, latest_s = 0, worst_pair = 1;
    fit(lead, stiffness, array, all, 0, own->slopes[0]), fit(excess, length, array, all, 0, own->slopes[1]);
    fit(onset_lead, onset_stiffness, array, all, 1, own->slopes[0]);
    EACH(kind, 2) {
        bands reals = {0}, sizes = {0}, size;
        EACH(p, PAIRS) {
            const residual *pair = &all->pairs[p][kind];
            sizes_of(size, pair), add_scaled(BANDS, reals, 1, pair->real), add_scaled(BANDS, sizes, 1, size);
            if (kind) continue;
            worst_pair = MIN(worst_pair, total(BANDS, pair->real) / (total(BANDS, size) + .02f));
            EACH(b, BANDS) size[b] *= array->turns[b];
            float late_s = dot(BANDS, pair->imaginary, array->turns) / (dot(BANDS, size, array->turns) + 2e6f);
            late_squares += SQUARE(late_s), latest_s = MAX(latest_s, fabsf(late_s));
        }
        by_octave(real[kind], reals), by_octave(mass[kind], sizes);
    }
    float sensitivity = sqrtf(dot(PAIRS, own->slopes[0], own->slopes[0]) / PAIRS) + array->delay_s * 1e-4f;
    EACH(o, 4) *cue++ = real[1][o] / (mass[1][o] + .5f);
    EACH(o, 4) *cue++ = logarithm(1 + fabsf(onset_lead[o]) / (onset_stiffness[o] + .002f));
    *cue++ = logarithm(1 + fabsf(total(4, onset_lead)) / (total(4, onset_stiffness) + .002f));
    *cue++ = logarithm(1 + fabsf(total(4, lead)) / (total(4, stiffness) + 5e-4f));
    EACH(o, 4) *cue++ = arcsinh(real[0][o]);
    EACH(o, 4) *cue++ = real[0][o] / (mass[0][o] + .05f);
    EACH(o, 4) *cue++ = logarithm(1 + fabsf(lead[o]) / (stiffness[o] + 5e-4f));
    EACH(o, 4) *cue++ = arcsinh(20 * excess[o] / (length[o] + .7f));
    *cue++ = logarithm(1 + sqrtf(late_squares / PAIRS) / sensitivity), *cue++ = logarithm(1 + 1e6f * latest_s);
    *cue++ = logarithm(1.01f - worst_pair), *cue++ = logarithm(total(4, stiffness) + 5e-4f);
    *cue++ = logarithm(sensitivity / array->delay_s * 100);
    return cue;
}

static float *add_rivals(float *cue, const float *map) {
    float own = MAX(map[MIDDLE], 0) + .1f, others[2] = {0, MAX(map[MIDDLE - 4], map[MIDDLE + 4])};
    for (int k = 1; k < AROUND - 1; k++)
        if (map[k] > map[k - 1] && map[k] >= map[k + 1] && (k < MIDDLE - 2 || k > MIDDLE + 2)) others[0] = MAX(others[0], map[k]);
    EACH(k, 2) *cue++ = MIN(others[k] / own, 2), *cue++ = arcsinh(own - others[k]);
    return cue;
}

static void cues_of(float *cue, const known *array, const report *source, sums *all) {
    const sums *own = (void *)source->values;
    float windows = all->windows, of_the_map = logarithm(1 + MAX(all->maps[MIDDLE], 0)), nats = logarithm(1 + all->nats);
    EACH(k, 6) *cue++ = own->of_a_window[k];
    *cue++ = source->steady, *cue++ = logarithm(windows), *cue++ = nats;
    EACH(k, 6) *cue++ = all->of_a_window[k] / windows;
    EACH(k, 2) *cue++ = all->levels_by_nats[k] / (all->nats + .1f);
    EACH(o, 4) *cue++ = all->unmasked[o] / windows;
    EACH(p, PAIRS) EACH(kind, 2) scale(2 * BANDS, (float *)&all->pairs[p][kind], 1 / windows / (kind ? PAIRS : 1));
    scale(AROUND, all->maps, 1 / windows);
    cue = add_rivals(add_misfits(add_shadows(cue, array, all, source), array, all, own), all->maps);
    *cue++ = of_the_map - nats, *cue++ = fabs(source->elevation_deg) / 30;
    EACH(k, 7) *cue++ = array->constants[k];
}

/* Takes `count` windows, and returns how many it has done. With none, it finishes. `found` holds the
 * azimuths, confidences, elevations and steadiness. A learned response has `undo` for each of its sources. */
int add(int count, int most, int microphones, int pairs, int azimuths, int learned, reports *past,
        const known *array, const double found[4][count * most], const float levels[3][count],
        const phasors masked[count * most * pairs], const phasors onsets[count * pairs],
        const phasors mean[count * pairs], const bands onset_power[count * microphones],
        const float maps[count * azimuths], const phasors undo[learned * pairs],
        float cues[OR(count, Tracking_REACH_WINDOWS) * most][CUES]) {
    int is_learned = learned > 0, done = 0;
    float all[past->width];
    EACH(n, count ? count : past->ahead) {
        int64_t window = past->clock++ - past->ahead;
        if (count) EACH(k, most) {
            report *source = REPORT(past, past->taken, k);
            int at = n * most + k;
            if (isnan(source->azimuth_deg = found[0][at])) continue;
            source->elevation_deg = isnan(found[2][at]) ? 0 : found[2][at], source->steady = found[3][at];
            memset(source->values, 0, sizeof(sums));
            add_residuals(source, array, masked + at * pairs, onsets + n * pairs, mean + n * pairs,
                          is_learned ? undo : 0, onset_power + n * microphones);
            add_the_rest(source, array, found[1][at], levels[0][n], levels[1][n], levels[2][n], maps + n * azimuths);
            undo += is_learned * pairs;
        }
        past->taken += count > 0;
        if (window < 0) continue;
        EACH(k, most) {
            const report *source = REPORT(past, window, k);
            memset(cues[done * most + k], 0, sizeof *cues);
            if (isnan(source->azimuth_deg)) continue;
            add_up_nearby(all, past, window, source), cues_of(cues[done * most + k], array, source, (void *)all);
        }
        done++;
    }
    return done;
}
