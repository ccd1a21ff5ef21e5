/* `Tracker`, whose states stay in place in a ring, and `OneSource`. */
#include "lanes.h"
enum { MOST = 368, TOP = TOP_SPEED, SPEEDS = 2 * TOP + 2, MARGIN = TOP + REACH, NEARBY = Tracking_NEARBY_WINDOWS };
typedef float arc[MOST]; /* A value for each degree, and spare ones up to a cache line. */

typedef struct {
    float azimuths, is_circle, first_deg, jumps, changes[SPEEDS][SPEEDS], shares[SPEEDS], drift[2 * REACH + 1];
} chain;

typedef struct {
    arc state[SPEEDS], likelihood, map;
    float replaced, nats;
} __attribute__((aligned(64))) step;

typedef struct {
    int64_t size, taken, done; /* Of the ring; and the windows that came, and that are smoothed. */
    step ring[];
} tracker;

#define STEP(own, i) (&(own)->ring[((i) + (own)->size) % (own)->size])
#define TRACKER_BYTES(size) (sizeof(tracker) + (size) * sizeof(step))
#define COUNT (int)motion->azimuths

static void begin(tracker *own, const chain *motion, int size, const float *start) {
    own->size = size, own->taken = own->done = 0;
    float sum = total(COUNT, start);
    EACH(s, SPEEDS) EACH(a, MOST) STEP(own, -1)->state[s][a] = a < COUNT ? motion->shares[s] * start[a] / sum : 0;
}

static void change_speeds(arc *restrict out, const chain *motion, int is_forwards, const arc *state) {
    for (int a = 0; a < COUNT; a += LANES) {
        lanes sums[SPEEDS] = {0};
        EACH(from, SPEEDS) EACH(to, SPEEDS)
            sums[to] += (is_forwards ? motion->changes[from][to] : motion->changes[to][from]) * *(lanes *)&state[from][a];
        EACH(to, SPEEDS) *(lanes *)&out[to][a] = sums[to];
    }
}

static void move(arc *state, const chain *motion, int way) {
    int count = COUNT;
    EACH(s, SPEEDS) {
        float padded[MOST + 2 * MARGIN], *restrict own = state[s];
        if (s) {
            memcpy(padded + MARGIN, own, count * sizeof(float));
            EACH(k, MARGIN) {
                padded[MARGIN - 1 - k] = own[motion->is_circle ? count - 1 - k : k];
                padded[MARGIN + count + k] = own[motion->is_circle ? k : count - 1 - k];
            }
            const float *from = padded + TOP + way * (s - 1 - TOP);
            EACH(a, count) {
                float sum = 0;
                EACH(k, 2 * REACH + 1) sum += motion->drift[k] * from[a + k];
                own[a] = sum;
            }
        }
        float jumps = motion->jumps ? motion->jumps * total(count, own) : 0;
        if (jumps) EACH(a, count) own[a] += jumps;
    }
}

static void spread(arc *state, int count, float share) {
    if (share) EACH(s, SPEEDS) {
        float mean = total(count, state[s]) / count;
        EACH(a, count) state[s][a] = (1 - share) * state[s][a] + share * mean;
    }
}

static void normalise(arc *state) { scale(SPEEDS * MOST, *state, 1 / total(SPEEDS * MOST, *state)); }

static void at_any_speed(float *restrict sums, const arc *state) {
    memset(sums, 0, sizeof(arc));
    EACH(s, SPEEDS) add_scaled(MOST, sums, 1, state[s]);
}

/* Returns the next window's step, whose likelihood is to be filled in before `update`. */
static step *predict(tracker *own, const chain *motion, float replaced) {
    step *next = STEP(own, own->taken);
    for (int a = COUNT; a < MOST; a++) EACH(s, SPEEDS) next->state[s][a] = 0;
    change_speeds(next->state, motion, 1, STEP(own, own->taken - 1)->state);
    move(next->state, motion, -1), spread(next->state, COUNT, next->replaced = replaced);
    return next;
}

static void update(tracker *own, const chain *motion) {
    step *next = STEP(own, own->taken++);
    EACH(s, SPEEDS) EACH(a, COUNT) next->state[s][a] *= next->likelihood[a];
    normalise(next->state);
}

static float azimuth_of(const chain *motion, const float *posterior) {
    int count = COUNT, first = motion->is_circle ? place_of_largest(count, posterior) - count / 2 : 0, middle = 0;
    float twice[2 * MOST], *mass = twice + (first + count) % count;
    EACH(k, 2) memcpy(twice + k * count, posterior, count * sizeof(float));
    double half = total(count, mass) / 2, below = mass[0], place = 0, sum = 0;
    while (below < half && middle < count - 1) below += mass[++middle];
    if (mass[middle] > half) {
        for (int at = MAX(middle - 3, 0); at < MIN(middle + 4, count); at++) {
            float share = powf(mass[at], .2f);
            place += share * at, sum += share;
        }
        place /= sum;
    } else place = middle + .5 - (below - half) / mass[middle];
    place = first + CLIP(place, 0, count - 1) + motion->first_deg;
    return place - 360 * ceil((place - 180) / 360) + 0.;
}

static float mass_near(const chain *motion, const float *posterior, float azimuth_deg) {
    float mass = 0;
    EACH(k, 2 * Tracking_TOLERANCE_DEG + 1) {
        int at = (whole_degree(azimuth_deg - motion->first_deg) + k - Tracking_TOLERANCE_DEG + 360) % 360;
        mass += at < COUNT ? posterior[at] : 0;
    }
    return MIN(mass, 1);
}

/* Writes the azimuth and the mass near it of all waiting windows but the last `keep`. */
static int smooth(tracker *own, const chain *motion, int keep, float (*found)[2]) {
    int taken = MAX(own->taken - own->done - keep, 0);
    arc message[SPEEDS], later[SPEEDS], posterior;
    if (own->taken > own->done + 1) EACH(s, SPEEDS) EACH(a, MOST) message[s][a] = a < COUNT, later[s][a] = 0;
    for (int64_t i = own->taken - 1; taken && i >= own->done; i--) {
        const step *now = STEP(own, i), *next = STEP(own, i + 1);
        if (i < own->taken - 1) {
            EACH(s, SPEEDS) EACH(a, COUNT) later[s][a] = message[s][a] * next->likelihood[a];
            spread(later, COUNT, next->replaced), move(later, motion, 1);
            change_speeds(message, motion, 0, later), normalise(message);
        }
        if (i >= own->done + taken) continue;
        if (i < own->taken - 1) {
            EACH(a, MOST) posterior[a] = 0;
            EACH(s, SPEEDS) EACH(a, MOST) posterior[a] += now->state[s][a] * message[s][a];
        } else at_any_speed(posterior, now->state);
        scale(COUNT, posterior, 1 / total(COUNT, posterior));
        float *out = found[i - own->done];
        out[0] = azimuth_of(motion, posterior), out[1] = mass_near(motion, posterior, out[0]);
    }
    own->done += taken;
    return taken;
}

/* One source. Its ring also holds the maps of the second before the oldest waiting window. */
#define ONE_SIZE(lookahead) (LOOKAHEADS_A_PASS * (lookahead) + 1 + NEARBY)
int one_bytes(int lookahead) { return TRACKER_BYTES(ONE_SIZE(lookahead)); }

void start_one(tracker *own, const chain *motion, int lookahead) {
    arc anywhere;
    EACH(a, COUNT) anywhere[a] = 1;
    begin(own, motion, ONE_SIZE(lookahead), anywhere);
}

int locate_one(tracker *own, const chain *motion, int lookahead, int keep,
               float found[LOOKAHEADS_A_PASS * lookahead][2]) {
    int taken = smooth(own, motion, keep, found);
    EACH(n, taken) {
        int64_t last = own->done - taken + n + MIN(lookahead, NEARBY / 2);
        arc nearby = {0};
        for (int64_t i = MAX(last - NEARBY + 1, 0); i < MIN(last + 1, own->taken); i++)
            add_scaled(COUNT, nearby, 1, STEP(own, i)->map);
        softmax(COUNT, nearby);
        found[n][1] = MIN(found[n][1], mass_near(motion, nearby, found[n][0]));
    }
    return taken;
}

/* Returns how many windows it has located. */
int add_to_one(tracker *own, const chain *motion, int lookahead, int count, int azimuths, int has_paused,
               const float maps[count * azimuths], float found[count + LOOKAHEADS_A_PASS * lookahead][2]) {
    int located = 0;
    EACH(n, count) {
        const float *map = maps + n * COUNT;
        step *next = predict(own, motion, Tracking_REPLACED_IN_A_PAUSE * (has_paused && !n));
        float peak = largest(COUNT, map), clarity = MAX((peak - total(COUNT, map) / COUNT) / Tracking_CLEAR_NATS, 1);
        float least = Tracking_LEAST_LIKELIHOOD / (clarity * clarity * clarity);
        EACH(a, COUNT) next->likelihood[a] = exponential(MAX((map[a] - peak) * Tracking_SHARPENING, -30)) + least;
        memcpy(next->map, map, COUNT * sizeof(float)), update(own, motion);
        if (own->taken - own->done > LOOKAHEADS_A_PASS * lookahead)
            located += locate_one(own, motion, lookahead, lookahead, found + located);
    }
    return located;
}
