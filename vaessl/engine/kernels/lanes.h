/* What the engine's kernels share. Their loops are written so that the compiler can vectorise them. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>
#if defined __AVX512F__
#define LANES 16
#elif defined __AVX__
#define LANES 8
#else
#define LANES 4
#endif
#define EACH(i, n) for (int i = 0; i < (n); i++)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLIP(x, low, high) MIN(MAX(x, low), high)
#define OR(a, b) ((a) ? (a) : (b))
#define SQUARE(x) ((x) * (x))
#define FLOOR 1e-10f
#define RADIAN (3.14159265358979323846 / 180)
typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef float row[BINS];
typedef float phasors[2 * BINS]; /* Each real part is followed by its imaginary one. */

/* Both are good to single precision and, unlike the library's, run on all lanes at once. */
static inline float logarithm(float x) {
    int bits, exponent;
    memcpy(&bits, &x, 4);
    exponent = (bits - 0x3f3504f3) >> 23, bits -= exponent * (1 << 23);
    memcpy(&x, &bits, 4);
    float z = (x - 1) / (x + 1), y = z * z;
    return exponent * 0.69314718f + z * (2 + y * (2 / 3.f + y * (2 / 5.f + y * (2 / 7.f))));
}

/* From -87 to 87. */
static inline float exponential(float x) {
    int whole = (int)(x * 1.44269504f + 127.5f), bits = whole << 23;
    float scale, y = x - (whole - 127) * 0.69314718f;
    memcpy(&scale, &bits, 4);
    return scale * (1 + y * (1 + y * (.5f + y * (1 / 6.f + y * (1 / 24.f + y * (1 / 120.f + y / 720))))));
}

static inline float in_bels(float power) { return 0.43429448f * logarithm(power); }

static inline float arcsinh(float x) { return copysignf(logarithm(fabsf(x) + sqrtf(x * x + 1)), x); }

/* The nearest of 0 to 359. */
static inline int whole_degree(double degrees) { return (lrint(degrees) % 360 + 360) % 360; }

static inline float total(int count, const float *values) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    EACH(i, count) sum += values[i];
    return sum;
}

static inline float dot(int count, const float *first, const float *second) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    EACH(i, count) sum += first[i] * second[i];
    return sum;
}

static inline float largest(int count, const float *values) {
    float most = values[0];
#pragma omp simd reduction(max : most)
    EACH(i, count) most = MAX(most, values[i]);
    return most;
}

/* The first, where several are equal. */
static inline int place_of_largest(int count, const float *values) {
    float most = largest(count, values);
    EACH(i, count) if (values[i] == most) return i;
    return 0;
}

static inline void add_scaled(int count, float *restrict sums, float factor, const float *values) {
    EACH(i, count) sums[i] += factor * values[i];
}

static inline void scale(int count, float *values, float factor) { EACH(i, count) values[i] *= factor; }

/* Of up to BINS values, by counting the smaller ones, which needs no branch. */
static inline void sort(int count, const float *values, float *restrict ascending) {
    int ranks[BINS] = {0};
    EACH(j, count) EACH(i, count) ranks[i] += (values[j] < values[i]) | ((values[j] == values[i]) & (j < i));
    EACH(i, count) ascending[ranks[i]] = values[i];
}

/* Each column by itself, through a sorting network. */
static inline void sort_columns(int count, row *rows) {
    for (int p = 1; p < count; p *= 2)
        for (int k = p; k; k /= 2)
            for (int j = k % p; j + k < count; j += 2 * k)
                for (int i = j; i < j + k && i + k < count; i++) {
                    float *restrict low = rows[i], *restrict high = rows[i + k];
                    if ((i ^ (i + k)) < 2 * p) EACH(f, BINS) {
                        float a = low[f], b = high[f];
                        low[f] = MIN(a, b), high[f] = MAX(a, b);
                    }
                }
}

/* In place, and short of underflow, which is slow. */
static inline void softmax(int count, float *nats) {
    float most = largest(count, nats);
    EACH(i, count) nats[i] = exponential(MAX(nats[i] - most, -70));
    scale(count, nats, 1 / total(count, nats));
}
