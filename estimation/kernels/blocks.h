/* The compiled twins of the operations on whole matrices in rows.py, which needs rows.h before it. */

/* out = base + sign A B, in tiles that stay in registers. A(r, k) is a[r * a_row + k * a_inner]. The others have rows
   `apart`, and `base` may be NULL. A tile at the edge overlaps its neighbour, so there must be at least four rows and
   columns, and `base` may be `out` only if both come in fours. */
#if defined(__GNUC__)
#define FOUR(pointer) (*(four *)(pointer))
#define UNROLLED _Pragma("GCC unroll 12") /* early enough for the arrays to become registers */
#define TILE_ENTRIES UNROLLED for (int r = 0; r < height; r++) UNROLLED for (int v = 0; v < vectors; v++)
#define IS_SMALL(size) (__builtin_constant_p(size) && size <= 12) /* and so worth code of its own */
static CYTHON_INLINE void block_tile(const int height, const int vectors, Py_ssize_t last, Py_ssize_t inner, double *a,
                                     Py_ssize_t a_row, Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base,
                                     double sign, double *out) {
    four sum[4][3];
    TILE_ENTRIES sum[r][v] = (four){0};
#define TILE_TERMS for (Py_ssize_t k = inner; k > 0; k--, a += a_inner, b += apart) { \
        four row[3]; \
        UNROLLED for (int v = 0; v < vectors; v++) row[v] = FOUR(b + (v + 1 < vectors ? 4 * v : last)); \
        TILE_ENTRIES sum[r][v] += a[r * a_row] * row[v]; }
    if (vectors == 1) TILE_TERMS else _Pragma("GCC unroll 1") TILE_TERMS /* unrolled, these would spill */
#define PLACE (r * apart + (v + 1 < vectors ? 4 * v : last))
    if (base) TILE_ENTRIES FOUR(out + PLACE) = FOUR(base + PLACE) + sign * sum[r][v];
    else TILE_ENTRIES FOUR(out + PLACE) = sign * sum[r][v];
}

/* Tiles for up to 12 columns. */
static CYTHON_INLINE void block_strip(Py_ssize_t rows, Py_ssize_t width, Py_ssize_t inner, double *a, Py_ssize_t a_row,
                                      Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base, double sign,
                                      double *out) {
    const int height = IS_SMALL(rows) && (rows == 6 || rows == 9) ? 3 : 4;
    for (Py_ssize_t next = 0; next < rows; next += height) {
        Py_ssize_t r = next + height <= rows ? next : rows - height;
#define TILE(vectors) block_tile(height, vectors, width - 4, inner, a + r * a_row, a_row, a_inner, b, apart, \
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
    if (IS_SMALL(columns))
        block_strip(rows, columns, inner, a, a_row, a_inner, b, apart, base, sign, out);
#ifdef HAS_WIDE_TILES
    else if (columns > 12 && __builtin_cpu_supports("avx512f"))
        wide_tiles(rows, columns, inner, a, a_row, a_inner, b, apart, base, sign, out);
#endif
    else
        block_tiles(rows, columns, inner, a, a_row, a_inner, b, apart, base, sign, out);
}

/* Gauss-Jordan elimination of up to 12 rows. A symmetric matrix stays exactly so. */
static CYTHON_INLINE void block_invert_small(const int n, double *matrix, Py_ssize_t apart, double *reciprocals) {
    const int vectors = (n + 3) / 4;
    four row[12][3];
#define ROW_ENTRIES UNROLLED for (int i = 0; i < n; i++) UNROLLED for (int v = 0; v < vectors; v++)
#define ENTRY(i, j) row[i][(j) / 4][(j) % 4]
    ROW_ENTRIES row[i][v] = FOUR(matrix + i * apart + 4 * v);
    double next = ENTRY(0, 0);
    UNROLLED for (int k = 0; k < n; k++) {
        double reciprocal = reciprocals[k] = 1 / next, column[12];
        four unit = {k % 4 == 0, k % 4 == 1, k % 4 == 2, k % 4 == 3}, others = 1 - unit;
        if (k + 1 < n) next = ENTRY(k + 1, k + 1) - reciprocal * (ENTRY(k + 1, k) * ENTRY(k, k + 1)); /* sooner so */
        row[k][k / 4] = row[k][k / 4] * others + unit;
        ROW_ENTRIES if (i != k) {
            if (v == 0) column[i] = ENTRY(i, k);
            row[i][v] = (v == k / 4 ? row[i][v] * others : row[i][v]) - reciprocal * (column[i] * row[k][v]);
        }
        UNROLLED for (int v = 0; v < vectors; v++) row[k][v] *= reciprocal;
    }
    ROW_ENTRIES FOUR(matrix + i * apart + 4 * v) = row[i][v];
}

/* Transpose a 4 x 4 matrix. `mirrors` keeps its lower triangle. */
static CYTHON_INLINE void block_flip_four(const int mirrors, double *from, Py_ssize_t apart, double *to,
                                          Py_ssize_t to_apart) {
    four p = FOUR(from), q = FOUR(from + apart), r = FOUR(from + 2 * apart), s = FOUR(from + 3 * apart);
    four a = {p[0], q[0], p[2], q[2]}, b = {p[1], q[1], p[3], q[3]};
    four c = {r[0], s[0], r[2], s[2]}, d = {r[1], s[1], r[3], s[3]};
    FOUR(to) = (four){a[0], a[1], c[0], c[1]};
    FOUR(to + to_apart) = (four){mirrors ? q[0] : b[0], b[1], d[0], d[1]};
    FOUR(to + 2 * to_apart) = mirrors ? (four){r[0], r[1], c[2], c[3]} : (four){a[2], a[3], c[2], c[3]};
    FOUR(to + 3 * to_apart) = mirrors ? s : (four){b[2], b[3], d[2], d[3]};
}
#else
#define IS_SMALL(size) 0
static void block_product(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t inner, double *a, Py_ssize_t a_row,
                          Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base, double sign, double *out) {
    for (Py_ssize_t r = 0; r < rows; r++) {
        if (base) row_copy(columns, base + r * apart, out + r * apart); else row_clear(columns, out + r * apart);
        for (Py_ssize_t k = 0; k < inner; k++)
            row_add(columns, sign * a[r * a_row + k * a_inner], b + k * apart, out + r * apart);
    }
}

static void block_invert_small(int n, double *matrix, Py_ssize_t apart, double *reciprocals) {
    for (int k = 0; k < n; k++) {
        double *pivot = matrix + k * apart, reciprocal = reciprocals[k] = 1 / pivot[k];
        pivot[k] = 1;
        for (int i = 0; i < n; i++) {
            double *row = matrix + i * apart, factor = row[k];
            if (i == k) continue;
            row[k] = 0;
            for (int j = 0; j < n; j++) row[j] -= reciprocal * (factor * pivot[j]);
        }
        row_scale(n, reciprocal, pivot, pivot);
    }
}

static void block_flip_four(int mirrors, double *from, Py_ssize_t apart, double *to, Py_ssize_t to_apart) {
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++) to[i * to_apart + j] = mirrors && j < i ? from[i * apart + j] : from[j * apart + i];
}
#endif

/* Write the transpose of a matrix of at least four rows and columns, to another place. */
static CYTHON_INLINE void block_transpose(Py_ssize_t rows, Py_ssize_t columns, double *from, Py_ssize_t apart,
                                          double *to, Py_ssize_t to_apart) {
    for (Py_ssize_t i = 0; i < rows; i += 4)
        for (Py_ssize_t j = 0; j < columns; j += 4) {
            Py_ssize_t r = i + 4 <= rows ? i : rows - 4, c = j + 4 <= columns ? j : columns - 4;
            block_flip_four(0, from + r * apart + c, apart, to + c * to_apart + r, to_apart);
        }
}

/* Write the symmetric matrix that has this lower triangle. `to` may be `from`. */
static CYTHON_INLINE void block_mirror(Py_ssize_t n, double *from, Py_ssize_t apart, double *to, Py_ssize_t to_apart) {
    Py_ssize_t r = 0;
    for (; r + 4 <= n; r += 4) {
        for (Py_ssize_t c = 0; c < r; c += 4)
            block_flip_four(0, from + r * apart + c, apart, to + c * to_apart + r, to_apart);
        if (to != from) for (int i = 0; i < 4; i++) row_copy(r, from + (r + i) * apart, to + (r + i) * to_apart);
        block_flip_four(1, from + r * apart + r, apart, to + r * to_apart + r, to_apart);
    }
    for (r = n & -4; r < n; r++)
        for (Py_ssize_t c = 0; c <= r; c++) to[r * to_apart + c] = to[c * to_apart + r] = from[r * apart + c];
}

/* block_product for a result that is symmetric: its lower triangle, and the mirror image. Small ones gain nothing by
   that, and block_invert takes them as they are. */
static CYTHON_INLINE void block_symmetric(Py_ssize_t n, Py_ssize_t inner, double *a, Py_ssize_t a_row,
                                          Py_ssize_t a_inner, double *b, Py_ssize_t apart, double *base, double sign,
                                          double *out) {
#define BAND(r, rows) block_product(rows, r + rows, inner, a + r * a_row, a_row, a_inner, b, apart, \
                                    base ? base + r * apart : NULL, sign, out + r * apart)
    if (n <= 9) BAND(0, n);
    else if (IS_SMALL(n) && n == 12) BAND(0, 4), BAND(4, 4), BAND(8, 4);
    else for (Py_ssize_t r = 0, rows; r < n; r += rows) rows = n - r < 8 ? n - r : 4, BAND(r, rows);
    if (n > 9) block_mirror(n, out, apart, out, apart);
}

#if defined(__GNUC__)
/* Subtract U'V, where both have four rows, from the columns that begin at c, and from row c down. */
static CYTHON_INLINE void block_downdate(const int vectors, Py_ssize_t size, Py_ssize_t c, double *U, double *V,
                                         double *matrix) {
    four v[4][2];
#define TERM_ENTRIES UNROLLED for (int t = 0; t < 4; t++) UNROLLED for (int j = 0; j < vectors; j++)
    TERM_ENTRIES v[t][j] = FOUR(V + t * size + c + 4 * j);
    for (Py_ssize_t i = c; i < size; i++) {
        four row[2];
        UNROLLED for (int j = 0; j < vectors; j++) row[j] = FOUR(matrix + i * size + c + 4 * j);
        TERM_ENTRIES row[j] -= U[t * size + i] * v[t][j];
        UNROLLED for (int j = 0; j < vectors; j++) FOUR(matrix + i * size + c + 4 * j) = row[j];
    }
}

/* Invert a positive definite matrix of at least 12 rows, by sweeping its lower triangle on four pivots at a time.
   Their rows are eliminated one by one, as in Cholesky's method. To multiply by the inverse of a block instead would
   square the condition number. */
PER_PROCESSOR static void block_sweep(Py_ssize_t size, double *matrix, double *reciprocals, double *work) {
    double *U = work, *V = U + 4 * size, *solved = V + 4 * size;
#define PIVOTS(i) UNROLLED for (int i = 0; i < 4; i++)
    for (Py_ssize_t k = 0; k < size; k += 4) {
        double *rows = matrix + k * size, *below = rows + 4 * size + k, block[4][4], times[4][4], reciprocal[4];
        PIVOTS(i) PIVOTS(j) block[i][j] = rows[i * size + k + j];
        PIVOTS(j) {
            reciprocals[k + j] = reciprocal[j] = 1 / block[j][j];
            PIVOTS(i) if (i > j) {
                times[i][j] = block[i][j] * reciprocal[j];
                PIVOTS(t) if (j < t && t <= i) block[i][t] -= times[i][j] * block[t][j];
            }
        }
        block_transpose(size - k - 4, 4, below, size, U + k + 4, size);
        PIVOTS(i) FOUR(U + i * size + k) = -(four){i == 0, i == 1, i == 2, i == 3};
        for (Py_ssize_t c = 0; c < size; c += 4) {
            four row[4];
            PIVOTS(i) row[i] = FOUR((c < k ? rows : U) + i * size + c);
            PIVOTS(i) PIVOTS(j) if (j < i) row[i] -= times[i][j] * row[j];
            PIVOTS(i) FOUR(U + i * size + c) = row[i], FOUR(V + i * size + c) = row[i] *= reciprocal[i];
            PIVOTS(i) PIVOTS(j) if (j < i) row[3 - i] -= times[3 - j][3 - i] * row[3 - j];
            PIVOTS(i) FOUR(solved + i * size + c) = row[i];
        }
        for (Py_ssize_t c = 0; c + 8 <= size; c += 8) block_downdate(2, size, c, U, V, matrix);
        if (size % 8) block_downdate(1, size, size - 4, U, V, matrix);
        PIVOTS(i) row_copy(k + 4, solved + i * size, rows + i * size);
        block_transpose(4, size - k - 4, solved + k + 4, size, below, size);
    }
    for (Py_ssize_t i = 0; i < size; i++) row_scale((i | 3) + 1, -1, matrix + i * size, matrix + i * size);
    block_mirror(size, matrix, size, matrix, size);
}
#else
#define block_sweep(size, matrix, reciprocals, work) block_invert_small(size, matrix, size, reciprocals)
#endif

/* Invert [A, B; C, D] in place and by halves, of sizes h and g. This is not stable, so the caller must check it. */
PER_PROCESSOR static void block_invert_any(Py_ssize_t size, double *A, Py_ssize_t apart, double *reciprocals,
                                           double *work) {
    if (size <= 8) {
        if (size == 4) block_invert_small(4, A, apart, reciprocals); else block_invert_small(8, A, apart, reciprocals);
        return;
    }
    Py_ssize_t h = (size + 4) / 8 * 4, g = size - h;
    double *B = A + h, *C = A + h * apart, *D = C + h, *left = work + h * apart, *right = work + h;
    block_invert_any(h, A, apart, reciprocals, work);
    block_product(g, h, h, C, apart, 1, A, apart, NULL, 1, left);
    block_product(g, g, h, left, apart, 1, B, apart, D, -1, D);
    block_product(h, g, h, A, apart, 1, B, apart, NULL, 1, right);
    block_invert_any(g, D, apart, reciprocals + h, left + h);
    block_product(g, h, g, D, apart, 1, left, apart, NULL, -1, C);
    block_product(h, h, g, right, apart, 1, C, apart, A, -1, A);
    block_product(h, g, g, right, apart, 1, D, apart, NULL, -1, B);
}

/* Invert in place, without pivoting, a matrix that is padded with the identity to a size that comes in fours. `work`
   has that size too. */
static CYTHON_INLINE void block_invert(int is_symmetric, Py_ssize_t n, double *matrix, double *reciprocals,
                                       double *work) {
    Py_ssize_t size = (n + 3) / 4 * 4;
    if (IS_SMALL(n)) block_invert_small(n, matrix, size, reciprocals);
    else if (is_symmetric && size > 8) block_sweep(size, matrix, reciprocals, work);
    else block_invert_any(size, matrix, size, reciprocals, work);
}

/* Solve 4 x 4 systems in place, one in each lane, so that pivoting takes no branch. Return how many have been solved. */
static CYTHON_INLINE Py_ssize_t block_solve_fours(Py_ssize_t steps, double *table, const int *index, double *vectors) {
    Py_ssize_t k = 0;
#if defined(__GNUC__)
    typedef long long bits __attribute__((vector_size(32)));
#define SIZE_OF(value) ((four)((bits)(value) & 0x7fffffffffffffffLL))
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
