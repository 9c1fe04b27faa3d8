/* The loops of dense.c, which includes this file once for each instruction set, having defined
 * WIDE(name), TARGET and LANES. Eight running sums fix the order of addition for any vector width. */

TARGET static double WIDE(dot)(int n, const double *a, const double *b) {
    double s[8] = {0};
    int i = 0;
#if defined(__GNUC__)
    typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
    lanes sums[8 / LANES] = {{0}};
    for (; i + 8 <= n; i += 8)
        for (int k = 0; k < 8 / LANES; k++)
            sums[k] += *(const lanes *)(a + i + k * LANES) * *(const lanes *)(b + i + k * LANES);
    for (int k = 0; k < 8; k++) s[k] = sums[k / LANES][k % LANES];
#else
    for (; i + 8 <= n; i += 8)
        for (int k = 0; k < 8; k++) s[k] += a[i + k] * b[i + k];
#endif
    double tail = 0;
    for (; i < n; i++) tail += a[i] * b[i];
    return (((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]))) + tail;
}

TARGET static void WIDE(axpy)(int n, double alpha, const double *restrict x, double *restrict y) {
    for (int i = 0; i < n; i++) y[i] += alpha * x[i];
}

/* Four rows at a time, to load and store `out` a quarter as often. */
TARGET static void WIDE(combine)(int rows, int n, double alpha, const double *A, ptrdiff_t ld,
                                 const double *v, double *restrict out) {
    const double *row[4];
    double w[4];
    int held = 0;
    for (int r = 0; r < rows; r++) {
        if (v[r] == 0) continue;
        row[held] = A + r * ld;
        w[held] = alpha * v[r];
        if (++held < 4) continue;
        held = 0;
        const double *r0 = row[0], *r1 = row[1], *r2 = row[2], *r3 = row[3];
        for (int i = 0; i < n; i++)
            out[i] += (w[0] * r0[i] + w[1] * r1[i]) + (w[2] * r2[i] + w[3] * r3[i]);
    }
    for (int k = 0; k < held; k++) WIDE(axpy)(n, w[k], row[k], out);
}

TARGET static void WIDE(rank_two)(int n, double gain, const double *restrict b,
                                  const double *restrict a, double *restrict B) {
    for (int r = 0; r < n; r++, B += n) {
        const double br = b[r], ar = a[r];
        for (int i = 0; i < n; i++) B[i] = gain * B[i] + (br * b[i] - ar * a[i]);
    }
}
