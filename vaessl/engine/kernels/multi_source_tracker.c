/* `_Tracks` and `_Track`, with their names. */
#include "tracker.c"
#define APART Association_APART_DEG
#define HOLD Association_HOLD_WINDOWS
#define REPLAYED Association_REPLAYED_WINDOWS
#define NEWCOMER Association_ODDS_AGAINST_NEWCOMER
#define ODDS Association_ODDS
/* A track that was given up keeps its slot until it has long been silent. */
enum { STEPS = 2 * STRIDE / Association_STEP_FRAMES, SLOTS = 5 * Association_MOST_TRACKS };
typedef float by_step[STEPS];

typedef struct {
    arc maps[STEPS];
    by_step claimed;
    float most_claimed;
} __attribute__((aligned(64))) window;

typedef struct {
    int64_t id, place, silent_for, together_for;
    tracker *chain;
} track;

typedef struct {
    float nats, memory, echo_nats;
    by_step weights;
} rules;

typedef struct {
    arc unexplained;
    track sources[SLOTS];
    int64_t count, waiting, taken, lookahead;
    window past[REPLAYED];
    char slots[];
} tracks;

#define TRACK_SIZE(lookahead) (2 * (lookahead) + 1 + HOLD)
#define SOURCES(source) for (track *source = all->sources; source < all->sources + all->count; source++)
#define IS_ALIVE(source) ((source)->together_for < Association_KEPT_TOGETHER_WINDOWS)
static int64_t numbers;

int several_bytes(int lookahead) { return sizeof(tracks) + SLOTS * TRACKER_BYTES(TRACK_SIZE(lookahead)); }

void start_several(tracks *all, int lookahead) {
    memset(all->unexplained, 0, sizeof(arc));
    all->count = all->waiting = all->taken = 0, all->lookahead = lookahead;
    EACH(k, SLOTS) all->sources[k].chain = (void *)(all->slots + k * TRACKER_BYTES(TRACK_SIZE(lookahead)));
}

static inline int apart(int first, int second) {
    int deg = MAX(first - second, second - first);
    return MIN(deg, 360 - deg);
}

static float claimed_steps(const rules *rule, const by_step claims) {
    float steps = 0;
    EACH(t, STEPS) steps += rule->weights[t] * (claims[t] > 2 * NEWCOMER);
    return steps;
}

static void gain_of(float *restrict gain, int count, const rules *rule, const window *heard, const by_step by_others) {
    memset(gain, 0, sizeof(arc));
    EACH(t, STEPS) {
        float rest = (1 + by_others[t]) / ODDS, chance = logarithm(1 + rest), weight = rule->weights[t];
        EACH(a, count) gain[a] += weight * (logarithm(heard->maps[t][a] + rest) - chance);
    }
}

static void explained(by_step out, int count, const window *heard, const arc *state, float odds) {
    arc azimuths;
    at_any_speed(azimuths, state);
    EACH(t, STEPS) out[t] = odds * dot(count, heard->maps[t], azimuths);
}

static void update_track(track *source, const chain *motion, const rules *rule, const window *heard,
                         const by_step by_others, int speakers, const int *speaking, by_step claims) {
    step *next = STEP(source->chain, source->chain->taken);
    int count = COUNT, place = source->place;
    arc expected, gain, likelihood;
    at_any_speed(expected, next->state), gain_of(gain, count, rule, heard, by_others);
    float least = Association_GATE * largest(count, expected);
    float tempering = Association_TEMPERING * IS_ALIVE(source);
    EACH(a, count) likelihood[a] = expected[a] > least;
    if (source->silent_for) EACH(k, speakers) EACH(a, count) likelihood[a] *= apart(a, place) < apart(a, speaking[k]);
    EACH(a, count) {
        likelihood[a] = (apart(a, place) <= APART ? 1 : likelihood[a]) * exponential(CLIP(gain[a] * tempering, -80, 30));
        next->likelihood[a] = 1 + likelihood[a];
    }
    float nats = logf(dot(count, expected, likelihood) + 1e-30f) / Association_TEMPERING;
    int is_heard = nats > (source->silent_for > HOLD ? Association_RETURN_NATS : Association_HEARD_NATS);
    next->nats = is_heard ? nats : 0, source->silent_for = is_heard ? 0 : source->silent_for + 1;
    update(source->chain, motion);
    at_any_speed(expected, next->state), source->place = place_of_largest(count, expected);
    explained(claims, count, heard, next->state, NEWCOMER * IS_ALIVE(source));
}

static void add_unexplained(tracks *all, int count, const rules *rule, const window *heard, float most_claimed) {
    arc gain;
    gain_of(gain, count, rule, heard, heard->claimed);
    EACH(a, count)
        all->unexplained[a] = MAX(rule->memory * all->unexplained[a] + gain[a] - rule->echo_nats * most_claimed, 0);
}

static void give_birth(tracks *all, const chain *motion, const rules *rule, int place) {
    track *source = &all->sources[all->count++];
    *source = (track){__atomic_add_fetch(&numbers, 1, __ATOMIC_RELAXED), place, HOLD + 1, 0, source->chain};
    arc start;
    EACH(a, COUNT) start[a] = expf(-SQUARE((float)apart(a, place) / APART));
    begin(source->chain, motion, TRACK_SIZE(all->lookahead), start);
    memset(all->unexplained, 0, sizeof(arc));
    for (int64_t i = MAX(all->taken - REPLAYED, 0); i < all->taken; i++) {
        window *heard = &all->past[i % REPLAYED];
        by_step claims;
        if (i >= all->taken - 2) source->silent_for = 0;
        predict(source->chain, motion, 0);
        update_track(source, motion, rule, heard, heard->claimed, 0, 0, claims);
        add_scaled(STEPS, heard->claimed, 1, claims);
        add_unexplained(all, COUNT, rule, heard, MAX(heard->most_claimed, claimed_steps(rule, claims)));
    }
    source->chain->done = MAX(source->chain->taken - all->waiting, 0);
}

static void update_all(tracks *all, const chain *motion, const rules *rule, window *heard, int steady_place) {
    int count = COUNT, speaking[SLOTS], speakers = 0, alive[SLOTS], living = 0, is_quiet = 1;
    by_step each[SLOTS], by_all, by_others, claims;
    heard->most_claimed = 0, all->waiting++;
    EACH(t, STEPS) {
        float by_steady = 0;
        if (steady_place >= 0) EACH(k, 2 * APART + 1) {
            int at = (steady_place + k - APART + 360) % 360;
            by_steady = at < count ? MAX(by_steady, heard->maps[t][at]) : by_steady;
        }
        by_all[t] = by_steady * ODDS, heard->claimed[t] = by_steady * NEWCOMER;
    }
    SOURCES(source) {
        float *own = each[source - all->sources];
        explained(own, count, heard, predict(source->chain, motion, 0)->state, ODDS * IS_ALIVE(source));
        add_scaled(STEPS, by_all, 1, own);
        if (!source->silent_for) speaking[speakers++] = source->place;
    }
    SOURCES(source) {
        EACH(t, STEPS) by_others[t] = MAX(by_all[t] - each[source - all->sources][t], 0);
        update_track(source, motion, rule, heard, by_others, speakers, speaking, claims);
        add_scaled(STEPS, heard->claimed, 1, claims);
        heard->most_claimed = MAX(heard->most_claimed, claimed_steps(rule, claims));
    }
    add_unexplained(all, count, rule, heard, heard->most_claimed);
    SOURCES(source) {
        is_quiet &= source->silent_for > 2 * HOLD;
        if (!IS_ALIVE(source)) continue;
        int is_close = 0, place = source->place;
        EACH(k, living) is_close |= apart(place, alive[k]) < APART;
        source->together_for = is_close ? source->together_for + 1 : 0, alive[living++] = place;
        EACH(a, count) all->unexplained[a] *= apart(a, place) > APART;
    }
    int place = place_of_largest(count, all->unexplained);
    int has_room = living < Association_MOST_TRACKS && all->count < SLOTS;
    if (has_room && all->unexplained[place] > (is_quiet ? Association_BIRTH_IN_SILENCE_NATS : rule->nats))
        give_birth(all, motion, rule, place);
}

/* Writes the azimuth, confidence and track of each window's `most` strongest sources, or NaN. */
int locate_several(tracks *all, const chain *motion, int lookahead, int keep, int most,
                   float found[LOOKAHEADS_A_PASS * lookahead][most][3]) {
    int windows = all->waiting - keep, lead = MIN(Association_LEAD_WINDOWS, all->lookahead), count = all->count;
    float strength[windows + 1][count + 1], placed[count + 1][windows + 1][2];
    memset(strength, 0, sizeof strength), memset(placed, 0, sizeof placed), all->waiting = keep;
    EACH(k, count) {
        tracker *own = all->sources[k].chain;
        int taken = MAX(own->taken - own->done - keep, 0);
        smooth(own, motion, keep, &placed[k][windows - taken]);
        for (int64_t i = own->done - taken; i < own->done; i++)
            for (int64_t j = MAX(i - HOLD, 0); j < MIN(i + lead + 1, own->taken); j++)
                strength[windows - (own->done - i)][k] += STEP(own, j)->nats;
    }
    EACH(w, windows) {
        float shown[count + 1];
        EACH(k, count) {
            shown[k] = strength[w][k];
            EACH(other, count) {
                float deg = fabsf(placed[k][w][0] - placed[other][w][0]);
                if (MIN(deg, 360 - deg) < APART && strength[w][k] < strength[w][other]) shown[k] = 0;
            }
        }
        shown[count] = 0;
        EACH(rank, most) {
            int k = place_of_largest(count + 1, shown);
            float *out = found[w][rank];
            if (shown[k] > 0) {
                out[0] = placed[k][w][0], out[2] = all->sources[k].id % (1 << 24);
                out[1] = -placed[k][w][1] * expm1f(-shown[k] / Association_SURE_NATS), shown[k] = 0;
            } else out[0] = out[1] = out[2] = NAN;
        }
    }
    all->count = 0;
    EACH(k, count) if (all->sources[k].silent_for < Association_KEPT_SILENT_WINDOWS) {
        track freed = all->sources[all->count];
        all->sources[all->count++] = all->sources[k], all->sources[k] = all->count > k ? all->sources[k] : freed;
    }
    return windows;
}

/* Takes windows that follow a pause of `paused_for`, and returns how many it has located. */
int add_to_several(tracks *all, const chain *motion, const rules *rule, int lookahead, int count, int azimuths,
                   int paused_for, int steady_place, int most,
                   const float steps[count * (2 * STRIDE / Association_STEP_FRAMES) * azimuths],
                   float found[count + LOOKAHEADS_A_PASS * lookahead][most][3]) {
    int located = 0;
    scale(COUNT, all->unexplained, powf(rule->memory, paused_for));
    SOURCES(source) source->silent_for += paused_for;
    EACH(n, count) {
        window *heard = &all->past[all->taken++ % REPLAYED];
        EACH(t, STEPS) {
            const float *nats = steps + (n * STEPS + t) * COUNT;
            EACH(a, COUNT) heard->maps[t][a] = Association_SHARPENING * nats[a];
            softmax(COUNT, heard->maps[t]), scale(COUNT, heard->maps[t], COUNT);
        }
        update_all(all, motion, rule, heard, steady_place);
        if (all->waiting > 2 * lookahead) located += locate_several(all, motion, lookahead, lookahead, most, found + located);
    }
    return located;
}

/* The columns of `Tracks`, from the lone tracker's rows and, for several sources, from theirs. */
void as_tracks(int columns, int count, int most, const float alone[count][2],
               const float several[count * (most > 1)][most][3], double out[columns][count][most]) {
    enum { AZIMUTH, CONFIDENCE, SOURCE = 3, STEADY };
    EACH(n, count) EACH(k, most) {
        int has_track = most > 1 && !isnan(several[n][k][0]);
        const float *own = has_track ? several[n][k] : alone[n];
        EACH(column, columns) out[column][n][k] = NAN;
        if (k && !has_track) continue;
        out[AZIMUTH][n][k] = own[0], out[CONFIDENCE][n][k] = own[1];
        out[SOURCE][n][k] = has_track ? own[2] : 0, out[STEADY][n][k] = 0;
    }
}
