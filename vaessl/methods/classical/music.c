/* The principal eigenvector of many small covariances, LANES frequency bins at a time.
 *
 * Squaring a matrix squares its eigenvalues, so that a few squarings leave only the largest. That
 * is far quicker than a whole decomposition. MICROPHONES, FRAMES, LANES and GROUPS (of LANES bins)
 * come from the compiler's command line.
 */
#include <stdint.h>

typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef struct { lanes re, im; } number;
typedef number matrix[MICROPHONES][MICROPHONES];
#define EACH(i, n) for (int i = 0; i < (n); i++)
enum { MAX_SQUARINGS = 20 };
static const lanes zero;

/* The Hermitian sum over k of rows[k][i] * conj(rows[k][j]). Returns its trace. */
static inline lanes gram(const number *rows, int64_t count, int64_t stride, matrix out) {
    lanes trace = zero + 1e-35f;
    EACH(i, MICROPHONES) EACH(j, i + 1) {
        lanes rr = zero, ii = zero, ir = zero, ri = zero;
        EACH(k, count) {
            number a = rows[k * stride + i], b = rows[k * stride + j];
            rr += a.re * b.re, ii += a.im * b.im, ir += a.im * b.re, ri += a.re * b.im;
        }
        out[i][j] = (number){rr + ii, ir - ri}, out[j][i] = (number){rr + ii, ri - ir};
        if (i == j) trace += rr + ii;
    }
    return trace;
}

/* The vectors have any length and phase. */
void principal_vectors(int64_t count, int64_t threads, const int64_t *starts,
                       const number spectra[][GROUPS][MICROPHONES],
                       number vectors[][GROUPS][MICROPHONES]) {
#pragma omp parallel for num_threads(threads)
    EACH(n, count) EACH(group, GROUPS) {
        matrix power, columns;
        lanes trace = gram(spectra[starts[n]][group], FRAMES, GROUPS * MICROPHONES, power);
        for (int round = 0, settled = 0; round < MAX_SQUARINGS && !settled; round++) {
            lanes scale = 1 / trace;
            EACH(i, MICROPHONES) EACH(j, MICROPHONES)
                columns[j][i] = (number){power[i][j].re * scale, power[i][j].im * scale};
            trace = gram(*columns, MICROPHONES, MICROPHONES, power);
            settled = 1; /* Only at rank one is the square's trace 1. In silence it is 0. */
            EACH(lane, LANES) settled &= trace[lane] > 0.9995f || trace[lane] < 1e-30f;
        }
        EACH(lane, LANES) {
            int best = 0;
            EACH(i, MICROPHONES) if (power[i][i].re[lane] > power[best][best].re[lane]) best = i;
            EACH(i, MICROPHONES) {
                vectors[n][group][i].re[lane] = power[i][best].re[lane];
                vectors[n][group][i].im[lane] = power[i][best].im[lane];
            }
        }
    }
}
