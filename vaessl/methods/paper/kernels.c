/* The paper's convolutions, fused with pooling and ReLU, one window at a time.
 *
 * The networks have 8 channels, so a pixel is one vector, and a window's layers stay in cache.
 * Each window writes parameter gradients of its own, so that no sum depends on the thread count.
 * An image with a border holds pixel (r, c) at [r + 1][c + 1].
 */
#include <stdint.h>
#include <string.h>

/* FRAMES, BINS and CHANNELS come from the compiler's command line. Each pooling halves an image. */
enum { HALF_FRAMES = FRAMES / 2, HALF_BINS = BINS / 2, BORDERED = HALF_BINS + 2 };
enum { ROWS = FRAMES / 4, COLUMNS = BINS / 4 };
#define IMAGE ((int64_t)FRAMES * BINS)
#define POOLED ((int64_t)ROWS * COLUMNS)

typedef float pixel __attribute__((vector_size(4 * CHANNELS), aligned(4), may_alias));
typedef int mask __attribute__((vector_size(4 * CHANNELS), aligned(4), may_alias));
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) for (int i = 0; i < (n); i++)
#define UNROLLED(i, n) _Pragma("GCC unroll 9") EACH(i, n)
#define KEEP(value, where) ((pixel)((mask)(value) & (where)))
#define CHANNEL(image, index, i) (((const float *)(image))[CHANNELS * (index) + (i)])

/* `narrow` joins the one-channel window to 8 channels, and `wide` joins 8 channels to 8. */
typedef struct { pixel narrow[9], narrow_bias, wide[9][CHANNELS], wide_bias; } layers;
static const pixel zero;

/* A 3 x 3 convolution of a bordered image, which is `width` pixels wide. */
INLINE void convolve(const pixel *in, int width, int stride, const pixel weight[9][CHANNELS], pixel bias,
                     pixel *out, int rows, int columns) {
    EACH(r, rows) for (int c = 0; c < columns; c += 8) {
        pixel sum[8];
        UNROLLED(j, 8) sum[j] = bias;
        EACH(tap, 9) {
            const pixel *at = in + (r * stride + tap / 3) * width + c * stride + tap % 3;
            _Pragma("GCC unroll 1") EACH(i, CHANNELS)
                UNROLLED(j, 8) sum[j] += weight[tap][i] * CHANNEL(at, j * stride, i);
        }
        UNROLLED(j, 8) out[r * columns + c + j] = sum[j];
    }
}

/* The gradient of `convolve` for its weights. `out` is `out_width` pixels wide. */
INLINE void weight_gradient(const pixel *in, int width, int stride, const pixel *out, int out_width,
                            int rows, int columns, pixel gradient[9][CHANNELS]) {
    EACH(tap, 9) {
        pixel sum[CHANNELS] = {0};
        EACH(r, rows) EACH(c, columns) {
            const pixel *at = in + (r * stride + tap / 3) * width + c * stride + tap % 3;
            UNROLLED(i, CHANNELS) sum[i] += out[r * out_width + c] * CHANNEL(at, 0, i);
        }
        UNROLLED(i, CHANNELS) gradient[tap][i] = sum[i];
    }
}

/* ReLU and 2 x 2 max-pooling of two rows. The winner is 0 to 3, or -1 where ReLU is off. */
INLINE void pool(const pixel *rows, int columns, pixel *out, mask *winner) {
    EACH(c, columns) {
        pixel best = zero;
        mask which = (mask)zero - 1;
        UNROLLED(k, 4) {
            pixel value = rows[k / 2 * 2 * columns + 2 * c + k % 2];
            mask wins = value > best;
            best = KEEP(value, wins) + KEEP(best, ~wins);
            which = (wins & k) | (~wins & which);
        }
        out[c] = best, winner[c] = which;
    }
}

INLINE void add_border(const float *window, float bordered[FRAMES + 2][BINS + 2]) {
    memset(bordered, 0, sizeof(float[FRAMES + 2][BINS + 2]));
    EACH(r, FRAMES) memcpy(&bordered[r + 1][1], window + r * BINS, sizeof(float[BINS]));
}

/* One pooled row of the first layer, from four bordered frames. */
INLINE void first_layer(const float x[4][BINS + 2], const layers *net, pixel *out, mask *winner) {
    pixel rows[2 * BINS], weight[9], bias = net->narrow_bias;
    UNROLLED(tap, 9) weight[tap] = net->narrow[tap];
    EACH(r, 2) EACH(c, BINS) {
        pixel sum = bias;
        UNROLLED(tap, 9) sum += weight[tap] * x[r + tap / 3][c + tap % 3];
        rows[r * BINS + c] = sum;
    }
    pool(rows, HALF_BINS, out, winner);
}

/* One pooled row of the second layer, from four bordered rows of the first. */
INLINE void second_layer(const pixel *middle, const layers *net, pixel *out, mask *winner) {
    pixel rows[2 * HALF_BINS];
    convolve(middle, BORDERED, 1, net->wide, net->wide_bias, rows, 2, HALF_BINS);
    pool(rows, COLUMNS, out, winner);
}

typedef struct { pixel middle[HALF_FRAMES + 2][BORDERED]; mask first[HALF_FRAMES][HALF_BINS], second[ROWS][COLUMNS]; } trunk_memory;
const int64_t trunk_memory_floats = sizeof(trunk_memory) / 4, middle_row_floats = BORDERED * CHANNELS;

void trunk_forward(int64_t count, int64_t threads, const float *windows, const layers *net,
                   trunk_memory *memory, pixel *features) {
#pragma omp parallel for num_threads(threads)
    EACH(n, count) {
        float x[FRAMES + 2][BINS + 2];
        trunk_memory *kept = memory + n;
        add_border(windows + n * IMAGE, x);
        memset(kept->middle, 0, sizeof kept->middle);
        EACH(r, HALF_FRAMES) first_layer(x + 2 * r, net, &kept->middle[r + 1][1], kept->first[r]);
        EACH(r, ROWS) second_layer(kept->middle[2 * r], net, features + n * POOLED + r * COLUMNS, kept->second[r]);
    }
}

/* The pooled row that begins at each frame, three times over: as a window's top row, as an inner
 * row and as its bottom row. Only the two ends see the window's zero padding, so overlapping
 * windows share the rest. `middle` is working memory, and comes zeroed.
 */
enum { TOP, INNER, BOTTOM };
void trunk_sliding(int64_t count, int64_t threads, const float *frames, const layers *net,
                   pixel middle[][3][BORDERED], pixel features[][3][COLUMNS]) {
#pragma omp parallel for num_threads(threads)
    EACH(t, count) EACH(kind, 3) {
        float x[4][BINS + 2] = {0};
        mask winner[HALF_BINS];
        for (int r = kind == TOP; r < 4 - (kind == BOTTOM); r++)
            if (t + r >= 1 && t + r <= count) memcpy(&x[r][1], frames + (t + r - 1) * (int64_t)BINS, sizeof(float[BINS]));
        first_layer(x, net, &middle[t][kind][1], winner);
    }
#pragma omp parallel for num_threads(threads)
    EACH(t, count) EACH(kind, 3) {
        pixel rows[4][BORDERED] = {0};
        mask winner[COLUMNS];
        for (int r = kind == TOP; r < 4 - (kind == BOTTOM); r++) {
            int frame = t + 2 * (r - 1), at_end = r == (kind == TOP ? 1 : 2);
            if (frame >= 0 && frame < count) memcpy(rows[r], middle[frame][at_end ? kind : INNER], sizeof *rows);
        }
        second_layer(*rows, net, features[t][kind], winner);
    }
}

void trunk_backward(int64_t count, int64_t threads, const float *windows, const layers *net,
                    const trunk_memory *memory, const pixel *d_features, layers *gradients) {
    pixel reversed[9][CHANNELS];
    EACH(tap, 9) EACH(i, CHANNELS) EACH(o, CHANNELS) reversed[tap][o][i] = net->wide[8 - tap][i][o];
#pragma omp parallel for num_threads(threads)
    EACH(n, count) {
        float x[FRAMES + 2][BINS + 2];
        pixel d_wide[HALF_FRAMES + 2][BORDERED] = {0}, d_middle[HALF_BINS], narrow[9] = {0}, narrow_bias = zero, bias = zero;
        const trunk_memory *kept = memory + n;
        add_border(windows + n * IMAGE, x);
        EACH(r, ROWS) EACH(c, COLUMNS) UNROLLED(k, 4) {
            pixel d = KEEP(d_features[n * POOLED + r * COLUMNS + c], kept->second[r][c] == k);
            d_wide[2 * r + k / 2 + 1][2 * c + k % 2 + 1] = d;
            bias += d;
        }
        weight_gradient(*kept->middle, BORDERED, 1, &d_wide[1][1], BORDERED, HALF_FRAMES, HALF_BINS, gradients[n].wide);
        EACH(r, HALF_FRAMES) {
            convolve(d_wide[r], BORDERED, 1, reversed, zero, d_middle, 1, HALF_BINS);
            EACH(k, 4) EACH(c, HALF_BINS) {
                pixel d = KEEP(d_middle[c], kept->first[r][c] == k);
                const float *at = &x[2 * r + k / 2][2 * c + k % 2];
                UNROLLED(tap, 9) narrow[tap] += d * at[tap / 3 * (BINS + 2) + tap % 3];
                narrow_bias += d;
            }
        }
        memcpy(gradients[n].narrow, narrow, sizeof narrow);
        gradients[n].narrow_bias = narrow_bias, gradients[n].wide_bias = bias;
    }
}

/* Decodes `features` (before their ReLU) and gives the squared error against each one's window.
 * The features are then overwritten with the gradient of weight * error. A transposed
 * convolution of stride 2 sends pixel (r, c) to (2r - 1 + tap / 3, 2c - 1 + tap % 3).
 * `wide` is indexed [tap][output], and only the first lane of `narrow_bias` is used.
 */
void decoder_error(int64_t count, int64_t threads, const float *windows, const int64_t *window_of,
                   const float *weights, const layers *net, pixel *features, float *errors,
                   layers *gradients) {
    pixel forward[9][CHANNELS];
    EACH(tap, 9) EACH(i, CHANNELS) EACH(o, CHANNELS) forward[tap][i][o] = net->wide[tap][o][i];
#pragma omp parallel for num_threads(threads)
    EACH(n, count) {
        pixel *in = features + n * POOLED, middle[HALF_FRAMES + 2][BORDERED], row[BINS], d_in[COLUMNS], w[9];
        float residual[FRAMES + 1][BINS + 1] = {0};
        UNROLLED(tap, 9) w[tap] = net->narrow[tap];
        EACH(p, POOLED) in[p] = KEEP(in[p], in[p] > zero);
        EACH(r, HALF_FRAMES + 2) EACH(c, BORDERED) middle[r][c] = net->wide_bias;
        EACH(r, ROWS) EACH(tap, 9) EACH(c, COLUMNS) {
            pixel *to = &middle[2 * r + tap / 3][2 * c + tap % 3], sum = *to;
            UNROLLED(i, CHANNELS) sum += forward[tap][i] * CHANNEL(in, r * COLUMNS + c, i);
            *to = sum;
        }
        EACH(r, HALF_FRAMES + 2) EACH(c, BORDERED) middle[r][c] = KEEP(middle[r][c], middle[r][c] > zero);
        EACH(r, HALF_FRAMES + 2) middle[r][0] = middle[r][HALF_BINS + 1] = zero;
        EACH(c, BORDERED) middle[0][c] = middle[HALF_FRAMES + 1][c] = zero;

        float squares[BINS] = {0}, sums[BINS] = {0}, bias = net->narrow_bias[0];
        float scale = 2 * weights[n];
        EACH(r, FRAMES) {
            const pixel *here = &middle[r / 2 + 1][1], *below = here + BORDERED;
            const float *target = windows + window_of[n] * IMAGE + r * BINS;
            if (r % 2) EACH(c, HALF_BINS) {
                row[2 * c] = here[c] * w[7] + below[c] * w[1];
                row[2 * c + 1] = here[c] * w[8] + here[c + 1] * w[6]
                               + below[c] * w[2] + below[c + 1] * w[0];
            } else EACH(c, HALF_BINS) {
                row[2 * c] = here[c] * w[4];
                row[2 * c + 1] = here[c] * w[5] + here[c + 1] * w[3];
            }
            EACH(c, BINS) {
                float difference = bias - target[c];
                UNROLLED(i, CHANNELS) difference += CHANNEL(row, c, i);
                squares[c] += difference * difference;
                sums[c] += residual[r + 1][c + 1] = scale * difference;
            }
        }
        pixel narrow[9] = {0}, narrow_bias = zero, wide_bias = zero;
        errors[n] = 0;
        EACH(c, BINS) errors[n] += squares[c], narrow_bias[0] += sums[c];

        EACH(r, HALF_FRAMES) {
            pixel *here = &middle[r + 1][1];
            const float *at = residual[2 * r];
            EACH(c, HALF_BINS) UNROLLED(tap, 9) narrow[tap] += here[c] * at[tap / 3 * (BINS + 1) + 2 * c + tap % 3];
            EACH(c, HALF_BINS) {
                pixel d = zero;
                UNROLLED(tap, 9) d += w[tap] * at[tap / 3 * (BINS + 1) + 2 * c + tap % 3];
                wide_bias += here[c] = KEEP(d, here[c] > zero);
            }
        }
        weight_gradient(*middle, BORDERED, 2, in, COLUMNS, ROWS, COLUMNS, gradients[n].wide);
        EACH(r, ROWS) {
            convolve(middle[2 * r], BORDERED, 2, net->wide, zero, d_in, 1, COLUMNS);
            EACH(c, COLUMNS) in[r * COLUMNS + c] = KEEP(d_in[c], in[r * COLUMNS + c] > zero);
        }
        memcpy(gradients[n].narrow, narrow, sizeof narrow);
        gradients[n].narrow_bias = narrow_bias, gradients[n].wide_bias = wide_bias;
    }
}
