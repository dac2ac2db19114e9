/* The compiled twins of the operations on whole matrices in rows.py, which needs rows.h before it. */

/* out = base + sign A B, in tiles that stay in registers. A(r, k) is a[r * a_row + k * a_inner]. The others have rows
   `apart`, and `base` may be NULL. A tile at the edge overlaps its neighbour, so there must be at least four rows and
   columns, and `base` may be `out` only if both come in fours. */
#if defined(__GNUC__)
#define FOUR(pointer) (*(four *)(pointer))
static CYTHON_INLINE void block_tile(const int vectors, Py_ssize_t last, Py_ssize_t inner, double *a, Py_ssize_t a_row,
                                     Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base, double sign,
                                     double *out) {
    four sum[4][3] = {{{0}}};
    for (Py_ssize_t k = 0; k < inner; k++, a += a_inner, b += apart) {
        four row[3];
        for (int v = 0; v < vectors; v++) row[v] = FOUR(b + (v + 1 < vectors ? 4 * v : last));
        for (int r = 0; r < 4; r++)
            for (int v = 0; v < vectors; v++) sum[r][v] += a[r * a_row] * row[v];
    }
    for (int r = 0; r < 4; r++)
        for (int v = 0; v < vectors; v++) {
            Py_ssize_t place = r * apart + (v + 1 < vectors ? 4 * v : last);
            FOUR(out + place) = base ? FOUR(base + place) + sign * sum[r][v] : sign * sum[r][v];
        }
}

/* Tiles for up to 12 columns. */
static CYTHON_INLINE void block_strip(Py_ssize_t rows, Py_ssize_t width, Py_ssize_t inner, double *a, Py_ssize_t a_row,
                                      Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base, double sign,
                                      double *out) {
    for (Py_ssize_t next = 0; next < rows; next += 4) {
        Py_ssize_t r = next + 4 <= rows ? next : rows - 4;
#define TILE(vectors) block_tile(vectors, width - 4, inner, a + r * a_row, a_row, a_inner, b, apart, \
                                 base ? base + r * apart : NULL, sign, out + r * apart)
        if (width > 8) TILE(3); else if (width > 4) TILE(2); else TILE(1);
    }
}

PER_PROCESSOR static void block_tiles(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double *a,
                                      Py_ssize_t a_row, Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base,
                                      double sign, double *out) {
    for (Py_ssize_t c = 0, width; c < columns; c += width) {
        Py_ssize_t left = columns - c;
        width = left <= 12 ? left : left <= 16 ? 8 : 12;
        block_strip(rows, width, inner, a, a_row, a_inner, b + c, apart, base ? base + c : NULL, sign, out + c);
    }
}

#if defined(__x86_64__)
/* The same with AVX-512, for more than 12 columns. Masks cut a tile short at the right edge. */
#include <immintrin.h>
#define HAS_WIDE_TILES
__attribute__((target("avx512f")))
static CYTHON_INLINE void wide_tile(const int height, const int vectors, __mmask8 edge, Py_ssize_t inner, double *a,
                                    Py_ssize_t a_row, Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base,
                                    double sign, double *out) {
    __m512d sum[4][4] = {{{0}}};
    for (Py_ssize_t k = 0; k < inner; k++, a += a_inner, b += apart) {
        __m512d row[4];
        for (int v = 0; v < vectors; v++) row[v] = _mm512_maskz_loadu_pd(v + 1 < vectors ? 255 : edge, b + 8 * v);
        for (int r = 0; r < height; r++)
            for (int v = 0; v < vectors; v++) sum[r][v] += a[r * a_row] * row[v];
    }
    for (int r = 0; r < height; r++)
        for (int v = 0; v < vectors; v++) {
            __mmask8 lanes = v + 1 < vectors ? 255 : edge;
            sum[r][v] *= sign;
            if (base) sum[r][v] += _mm512_maskz_loadu_pd(lanes, base + r * apart + 8 * v);
        }
    for (int r = 0; r < height; r++)
        for (int v = 0; v < vectors; v++)
            _mm512_mask_storeu_pd(out + r * apart + 8 * v, v + 1 < vectors ? 255 : edge, sum[r][v]);
}

__attribute__((target("avx512f")))
static void wide_tiles(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double *a, Py_ssize_t a_row,
                       Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base, double sign, double *out) {
    for (Py_ssize_t c = 0, width; c < columns; c += width) {
        Py_ssize_t left = columns - c;
        width = left <= 32 ? left : left <= 48 ? 24 : 32;
        __mmask8 edge = 255 >> (-width & 7);
        for (Py_ssize_t r = 0; r < rows; r += 4) {
            Py_ssize_t top = r + 4 <= rows || r + 1 == rows ? r : rows - 4, corner = top * apart + c;
#define WIDE(height, vectors) wide_tile(height, vectors, edge, inner, a + top * a_row, a_row, a_inner, b + c, apart, \
                                        base ? base + corner : NULL, sign, out + corner)
#define ROWS(height) { if (width > 24) WIDE(height, 4); else if (width > 16) WIDE(height, 3); else WIDE(height, 2); }
            if (top + 1 == rows) ROWS(1) else ROWS(4)
        }
    }
}
#endif

static CYTHON_INLINE void block_product(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double *a,
                                        Py_ssize_t a_row, Py_ssize_t a_inner, double *b, Py_ssize_t apart,
                                        double *base, double sign, double *out) {
    if (__builtin_constant_p(columns) && columns <= 12)
        block_strip(rows, columns, inner, a, a_row, a_inner, b, apart, base, sign, out);
#ifdef HAS_WIDE_TILES
    else if (columns > 12 && __builtin_cpu_supports("avx512f"))
        wide_tiles(rows, columns, inner, a, a_row, a_inner, b, apart, base, sign, out);
#endif
    else
        block_tiles(rows, columns, inner, a, a_row, a_inner, b, apart, base, sign, out);
}

/* Gauss-Jordan elimination of a 4 x 4 matrix, in registers. */
static CYTHON_INLINE void block_invert_four(double *from, Py_ssize_t apart, double *to, double *reciprocals) {
    four row[4];
    for (int i = 0; i < 4; i++) row[i] = FOUR(from + i * apart);
    _Pragma("GCC unroll 4") for (int k = 0; k < 4; k++) {
        double reciprocal = reciprocals[k] = 1 / row[k][k];
        four unit = {k == 0, k == 1, k == 2, k == 3}, others = 1 - unit, pivot = row[k] * others + unit;
        _Pragma("GCC unroll 4") for (int i = 0; i < 4; i++)
            if (i != k) row[i] = row[i] * others - reciprocal * (row[i][k] * pivot);
        row[k] = pivot * reciprocal;
    }
    for (int i = 0; i < 4; i++) FOUR(to + 4 * i) = row[i];
}
#else
static void block_product(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double *a, Py_ssize_t a_row,
                          Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base, double sign, double *out) {
    for (Py_ssize_t r = 0; r < rows; r++) {
        if (base) row_copy(columns, base + r * apart, out + r * apart); else row_clear(columns, out + r * apart);
        for (Py_ssize_t k = 0; k < inner; k++)
            row_add(columns, sign * a[r * a_row + k * a_inner], b + k * apart, out + r * apart);
    }
}

static void block_invert_four(double *from, Py_ssize_t apart, double *to, double *reciprocals) {
    for (int i = 0; i < 4; i++) row_copy(4, from + i * apart, to + 4 * i);
    for (int k = 0; k < 4; k++) {
        reciprocals[k] = 1 / to[5 * k], to[5 * k] = 1;
        row_scale(4, reciprocals[k], to + 4 * k, to + 4 * k);
        for (int i = 0; i < 4; i++) {
            double factor = to[4 * i + k];
            if (i != k) to[4 * i + k] = 0, row_add(4, -factor, to + 4 * k, to + 4 * i);
        }
    }
}
#endif

/* Invert a positive definite matrix whose size comes in fours, four pivots at a time. `scratch` has 8 size + 16. */
static CYTHON_INLINE void block_invert(Py_ssize_t size, double *from, double *to, double *reciprocals,
                                       double *scratch) {
    if (size == 4) {
        block_invert_four(from, 4, to, reciprocals);
        return;
    }
    double *columns = scratch, *panel = scratch + 4 * size, *corner = scratch + 8 * size;
    row_copy(size * size, from, to);
    for (Py_ssize_t p = 0; p < size; p += 4) {
        block_invert_four(to + p * size + p, size, corner, reciprocals + p);
        for (Py_ssize_t i = 0; i < size; i++) {
            row_copy(4, to + i * size + p, columns + 4 * i);
            row_clear(4, to + i * size + p);
        }
        block_product(4, size, 4, corner, 4, 1, to + p * size, size, NULL, 1, panel);
        for (int i = 0; i < 4; i++) row_copy(4, corner + 4 * i, panel + i * size + p);
        block_product(size, size, 4, columns, 4, 1, panel, size, to, -1, to);
        row_copy(4 * size, panel, to + p * size);
    }
}

/* Solve 4 x 4 systems in place, one in each lane, so that pivoting takes no branch. Return how many have been solved. */
static CYTHON_INLINE Py_ssize_t block_solve_fours(Py_ssize_t steps, double *table, const int *index, double *vectors) {
    Py_ssize_t k = 0;
#if defined(__GNUC__)
    typedef long long bits __attribute__((vector_size(32)));
#define SIZE_OF(value) ((four)((bits)(value) & 0x7fffffffffffffffLL))
#define UNROLLED _Pragma("GCC unroll 6")
    for (; k + 4 <= steps; k += 4, vectors += 16) {
        double *each[4];
        four row[4][6] = {{{0}}}; /* the matrix, the right side, and the size against which a row's pivot is judged */
        UNROLLED for (int lane = 0; lane < 4; lane++) each[lane] = table + 16 * (Py_ssize_t)index[k + lane];
        UNROLLED for (int i = 0; i < 4; i++) {
            UNROLLED for (int j = 0, at = 4 * i; j < 4; j++, at++)
                row[i][5] += SIZE_OF(row[i][j] = ((four){each[0][at], each[1][at], each[2][at], each[3][at]}));
            row[i][4] = (four){vectors[i], vectors[4 + i], vectors[8 + i], vectors[12 + i]};
        }
        UNROLLED for (int c = 0; c < 4; c++) {
            UNROLLED for (int i = c + 1; i < 4; i++) {
                bits better = SIZE_OF(row[i][c]) * row[c][5] > SIZE_OF(row[c][c]) * row[i][5];
                UNROLLED for (int j = c; j < 6; j++) {
                    bits flips = ((bits)row[i][j] ^ (bits)row[c][j]) & better;
                    row[i][j] = (four)((bits)row[i][j] ^ flips), row[c][j] = (four)((bits)row[c][j] ^ flips);
                }
            }
            row[c][c] = 1 / row[c][c];
            UNROLLED for (int i = c + 1; i < 4; i++)
                UNROLLED for (int j = c + 1; j < 5; j++) row[i][j] -= row[i][c] * row[c][c] * row[c][j];
        }
        UNROLLED for (int i = 3; i >= 0; i--) {
            UNROLLED for (int j = i + 1; j < 4; j++) row[i][4] -= row[i][j] * row[j][4];
            row[i][4] *= row[i][i];
            UNROLLED for (int lane = 0; lane < 4; lane++) vectors[4 * lane + i] = row[i][4][lane];
        }
    }
#endif
    return k;
}
