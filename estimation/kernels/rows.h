/* The compiled twins of rows.py. */

/* Build each outer loop twice, and let the loader pick the version that the processor can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define PER_PROCESSOR __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define PER_PROCESSOR
#endif

/* Run a statement over `size` numbers: four at a time, then two, then one. */
#if defined(__GNUC__)
typedef double four __attribute__((vector_size(32), aligned(8)));
typedef double two __attribute__((vector_size(16), aligned(8)));
#define EACH(size, statement) { Py_ssize_t i = 0; \
    for (; i + 4 <= size; i += 4) { typedef four lanes; statement; } \
    if (i + 2 <= size) { typedef two lanes; statement; i += 2; } \
    if (i < size) { typedef double lanes; statement; } }
#else
#define EACH(size, statement) { for (Py_ssize_t i = 0; i < size; i++) { typedef double lanes; statement; } }
#endif
#define AT(row) (*(lanes *)(row + i))

static CYTHON_INLINE double *row_at(double *row, Py_ssize_t offset) { return row + offset; }
static CYTHON_INLINE void row_clear(Py_ssize_t size, double *row) EACH(size, AT(row) = (lanes){0})
static CYTHON_INLINE void row_copy(Py_ssize_t size, double *from, double *to) EACH(size, AT(to) = AT(from))
static CYTHON_INLINE void row_divide(Py_ssize_t size, double *row, double by) EACH(size, AT(row) /= by)
static CYTHON_INLINE void row_scale(Py_ssize_t size, double by, double *from, double *to)
    EACH(size, AT(to) = by * AT(from))
static CYTHON_INLINE void row_add(Py_ssize_t size, double by, double *from, double *to) {
    if (by != 0) EACH(size, AT(to) += by * AT(from))
}
static CYTHON_INLINE void row_add_dense(Py_ssize_t size, double by, double *from, double *to)
    EACH(size, AT(to) += by * AT(from))
static CYTHON_INLINE void row_add_square(Py_ssize_t size, double by, double *from, double *to)
    EACH(size, AT(to) += by * AT(from) * AT(from))
static CYTHON_INLINE void row_times(Py_ssize_t size, double *by, double *from, double *to)
    EACH(size, AT(to) = AT(by) * AT(from))
static CYTHON_INLINE double row_kept(double value, unsigned char flag) {
    union { double number; long long bits; } both = {value};
    both.bits &= -(long long)flag;
    return both.number;
}
static CYTHON_INLINE void row_mix_dense(Py_ssize_t size, Py_ssize_t count, double *columns, Py_ssize_t apart,
                                        double *by, Py_ssize_t step, double *to)
    EACH(size, lanes even = AT(to); lanes odd = {0}; Py_ssize_t c = count % 2;
         if (c) odd = by[0] * AT(columns);
         for (; c < count; c += 2) {
             even += by[c * step] * AT(columns + c * apart);
             odd += by[(c + 1) * step] * AT(columns + (c + 1) * apart);
         }
         AT(to) = even + odd)
static CYTHON_INLINE void row_mix(Py_ssize_t size, Py_ssize_t count, double *columns, Py_ssize_t apart,
                                  double *by, Py_ssize_t step, double *to) {
    if (size <= 8) /* short sums stay in registers, where a test for zero costs more than it saves */
        row_mix_dense(size, count, columns, apart, by, step, to);
    else
        for (Py_ssize_t c = 0; c < count; c++) row_add(size, by[c * step], columns + c * apart, to);
}
static CYTHON_INLINE double row_dot(Py_ssize_t size, double *left, double *right) {
    double even = 0, odd = 0;
    for (Py_ssize_t i = 0; i + 1 < size; i += 2) {
        even += left[i] * right[i];
        odd += left[i + 1] * right[i + 1];
    }
    return size % 2 ? even + odd + left[size - 1] * right[size - 1] : even + odd;
}
static CYTHON_INLINE double row_dot_of_sizes(Py_ssize_t size, double *left, double *right) {
    double sum = 0;
    Py_ssize_t i = 0;
#if defined(__GNUC__)
    typedef long long bits __attribute__((vector_size(32)));
    typedef four lanes;
    four sums = {0};
    for (; i + 4 <= size; i += 4) sums += (four)((bits)(AT(left) * AT(right)) & 0x7fffffffffffffffLL);
    sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
#endif
    for (; i < size; i++) sum += fabs(left[i] * right[i]);
    return sum;
}
PER_PROCESSOR static double row_largest(Py_ssize_t size, double *row) {
    double found = 0;
    Py_ssize_t i = 0;
#if defined(__GNUC__) /* sizes are in the order of their bits, with NaN above infinity */
    typedef long long bits __attribute__((vector_size(32)));
    typedef four lanes;
    bits most = {0};
    for (; i + 4 <= size; i += 4) {
        bits each = (bits)AT(row) & 0x7fffffffffffffffLL;
        most ^= (most ^ each) & (each > most);
    }
    for (int lane = 0; lane < 4; lane++) {
        double each = ((four)most)[lane];
        found = each != each ? INFINITY : each > found ? each : found;
    }
#endif
    for (; i < size; i++) found = row[i] != row[i] ? INFINITY : fabs(row[i]) > found ? fabs(row[i]) : found;
    return found;
}
static CYTHON_INLINE void row_dots(Py_ssize_t size, Py_ssize_t count, double *rows, Py_ssize_t apart,
                                   double *by, double *to) {
#if defined(__GNUC__)
    Py_ssize_t filled = 0;
    if (size > 16) for (Py_ssize_t i = 0; i < size; i++) filled += by[i] != 0;
    if (size <= 16 || 4 * filled > size) { /* four rows at a time, whose lanes are summed together */
        typedef four lanes;
        for (Py_ssize_t r = 0; r < count; r += 4) {
            double *p = rows + r * apart, *q = p + (r + 1 < count) * apart;
            double *s = q + (r + 2 < count) * apart, *t = s + (r + 3 < count) * apart;
            four sum = {0};
            Py_ssize_t i = 0;
            if (size >= 4) {
                four a = AT(by) * AT(p), b = AT(by) * AT(q), c = AT(by) * AT(s), d = AT(by) * AT(t);
                for (i = 4; i + 4 <= size; i += 4)
                    a += AT(by) * AT(p), b += AT(by) * AT(q), c += AT(by) * AT(s), d += AT(by) * AT(t);
                a = (four){a[0], b[0], a[2], b[2]} + (four){a[1], b[1], a[3], b[3]};
                c = (four){c[0], d[0], c[2], d[2]} + (four){c[1], d[1], c[3], d[3]};
                sum = (four){a[0], a[1], c[2], c[3]} + (four){a[2], a[3], c[0], c[1]};
            }
            for (; i < size; i++) sum += by[i] * (four){p[i], q[i], s[i], t[i]};
            if (r + 4 <= count) *(four *)(to + r) = sum;
            else {
                if (r + 2 <= count) *(two *)(to + r) = (two){sum[0], sum[1]};
                if (count % 2) to[count - 1] = sum[3]; /* the spare lanes repeat the last row */
            }
        }
        return;
    }
#endif
    row_clear(count, to);
    for (Py_ssize_t i = 0; i < size; i++) {
        double factor = by[i];
        if (factor != 0) for (Py_ssize_t r = 0; r < count; r++) to[r] += factor * rows[r * apart + i];
    }
}
