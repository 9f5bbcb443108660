/* The dense work of large fronts, one cell at a time, by BLAS. To BLAS, our rows are columns.
   `scaled` has room for STRIP rows of the panel and STRIP rows of the update. */

typedef BLAS_INT Count;
typedef void Gemm(char *, char *, Count *, Count *, Count *, double *, const vec *, Count *,
                  const vec *, Count *, double *, vec *, Count *);
static Gemm *gemm;

void use_blas(void *dgemm) { gemm = dgemm; }

#define LEAF 16

/* C = beta C - A B^T. A has m rows, B has n, and both have k columns. */
INLINE void subtract(Count m, Count n, Count k, const vec *A, Count a_step, const vec *B,
                     Count b_step, double beta, vec *C, Count c_step) {
  gemm("T", "N", &n, &m, &k, &(double){-1}, B, &b_step, A, &a_step, &beta, C, &c_step);
}

/* Some rows of L D. */
INLINE void scale(const vec *restrict L, int64_t rows, int64_t columns, int64_t step,
                  const vec *restrict d, vec *restrict scaled) {
  for (int64_t i = 0; i < rows; i++)
    for (int64_t j = 0; j < columns; j++) scaled[i * columns + j] = L[i * step + j] * d[j];
}

/* Turn a few columns into L, from their diagonal down. Earlier columns have been subtracted. */
ROUTINE void factorise_leaf(vec *L, int height, int width, int step, vec *d, vec *scaled) {
  vec inverse[LEAF], solver[LEAF][LEAF] = {{ZERO}};
  for (int c = 0; c < width; c++) {
    inverse[c] = 1 / (d[c] = L[c * step + c]);
    for (int r = width - 1; r > c; r--) {
      const vec l = L[r * step + c] * inverse[c];
      for (int m = c + 1; m <= r; m++) L[r * step + m] -= l * L[m * step + c];
      L[r * step + c] = l;
    }
  }
  /* A product with the small inverse is several times faster than BLAS's triangular solve. */
  for (int r = 0; r < width; r++) {
    solver[r][r] = SPLAT(-1.0);
    for (int m = 0; m < r; m++)
      for (int c = 0; c <= m; c++) solver[r][c] -= L[r * step + m] * solver[m][c];
  }
  for (int r = 0; r < width; r++)
    for (int c = 0; c <= r; c++) solver[r][c] *= inverse[r];
  for (int first = width; first < height; first += STRIP) {
    const int count = height - first < STRIP ? height - first : STRIP;
    vec *rows = L + (int64_t)first * step;
    for (int64_t i = 0; i < count; i++)
      memcpy(scaled + i * width, rows + i * step, width * sizeof(vec));
    subtract(count, width, width, scaled, width, *solver, LEAF, 0, rows, step);
  }
}

/* The same for any number of columns: the first half, its effect on the second, and the second. */
ROUTINE void factorise_columns(vec *L, int height, int width, int step, vec *d, vec *scaled) {
  if (width <= LEAF) return factorise_leaf(L, height, width, step, d, scaled);
  const int half = (width / 2 + LEAF - 1) / LEAF * LEAF;
  factorise_columns(L, height, half, step, d, scaled);
  for (int k = half; k < width; k += STRIP) {
    const int count = width - k < STRIP ? width - k : STRIP;
    vec *rows = L + (int64_t)k * step;
    scale(rows, count, half, step, d, scaled);
    subtract(height - k, count, half, rows, step, scaled, half, 1, rows + k, step);
  }
  vec *corner = L + (int64_t)half * step + half;
  factorise_columns(corner, height - half, width - half, step, d + half, scaled);
}

/* Turn the panel into L, and keep a copy. */
ROUTINE void factorise_panel(vec *L, int64_t height, int64_t pivots, vec *d, vec *scaled,
                             kept_vec *restrict kept) {
  factorise_columns(L, height, pivots, pivots, d, scaled);
  for (int64_t first = 0; first < height; first += LEAF) {
    const int64_t end = first + LEAF < height ? first + LEAF : height;
    for (int64_t k = 0; k < pivots && k < end; k += 2) {
      kept_vec *pair = kept + kept_pair(k, height);
      for (int64_t i = first > k ? first : k + 1; i < end; i++) {
        pair[2 * i] = KEPT(L[i * pivots + k]);
        pair[2 * i + 1] = KEPT(L[i * pivots + k + 1]);
      }
    }
  }
}

/* update = -L D L^T, for the rows of L below the pivots. */
ROUTINE void schur_update(const vec *L, int64_t rest, int64_t pivots, const vec *d, vec *scaled,
                          vec *update) {
  const int64_t strip = rest > 4 * STRIP ? STRIP : STRIP / 4;
  vec *product = scaled + STRIP * pivots;
  for (int64_t first = 0; first < rest; first += strip) {
    const int64_t count = rest - first < strip ? rest - first : strip, end = first + count;
    scale(L + first * pivots, count, pivots, pivots, d, scaled);
    subtract(count, end, pivots, scaled, pivots, L, pivots, 0, product, end);
    for (int64_t i = first; i < end; i++)
      memcpy(update + row_start(i), product + (i - first) * end, (i + 1) * sizeof(vec));
  }
}
