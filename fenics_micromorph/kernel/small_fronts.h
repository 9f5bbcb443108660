/* The dense work of fronts that fit the cache, in tiles of registers. */

#if defined(__AVX512F__) || defined(__aarch64__)
#define TILE 4 /* 32 registers hold a 4 x 4 tile */
#else
#define TILE 2
#endif

/* Leaves the registers to a tile. */
#define IN_MEMORY(a, b) __asm__("" : "+m"(a), "+m"(b))

/* Turn some columns of the panel into L. `width` is a constant wherever this is inlined. */
INLINE void factorise_columns(vec *restrict L, int64_t height, int64_t pivots, int64_t k,
                              const int width, vec *restrict d, vec *restrict scaled,
                              kept_vec *restrict kept) {
  vec *top = L + k * pivots, block[4][4], inverse[4];
  kept_vec *column[4];
  UNROLL for (int r = 0; r < width; r++) {
    column[r] = kept + kept_pair(k + (r & 2), height) + (r & 1);
    UNROLL for (int c = 0; c <= r; c++) block[r][c] = top[r * pivots + k + c];
  }
  for (int64_t j = 0; j < k; j++)
    UNROLL for (int r = 0; r < width; r++) {
      const vec product = scaled[4 * j + r] = top[r * pivots + j] * d[j];
      UNROLL for (int c = 0; c <= r; c++) block[r][c] -= product * top[c * pivots + j];
    }
  UNROLL for (int c = 0; c < width; c++) {
    inverse[c] = 1 / (d[k + c] = block[c][c]);
    UNROLL for (int r = width - 1; r > c; r--) {
      const vec l = block[r][c] * inverse[c];
      UNROLL for (int m = c + 1; m <= r; m++) block[r][m] -= l * block[m][c];
      column[c][2 * (k + r)] = KEPT(block[r][c] = l);
    }
  }
  IN_MEMORY(block, inverse);
  for (int64_t i = k + width; i < height; i += 4) {
    vec *row = L + i * pivots, tile[4][4];
    UNROLL for (int r = 0; r < 4; r++)
      UNROLL for (int c = 0; c < width; c++) tile[r][c] = row[r * pivots + k + c];
    for (int64_t j = 0; j < k; j++)
      UNROLL for (int r = 0; r < 4; r++) {
        const vec l = row[r * pivots + j];
        UNROLL for (int c = 0; c < width; c++) tile[r][c] -= l * scaled[4 * j + c];
      }
    IN_MEMORY(block, inverse);
    UNROLL for (int r = 0; r < 4; r++)
      UNROLL for (int c = 0; c < width; c++) {
        UNROLL for (int m = c + 1; m < width; m++) tile[r][m] -= tile[r][c] * block[m][c];
        row[r * pivots + k + c] = tile[r][c] * inverse[c];
        SOON_KEPT(column[c] + 2 * (i + r));
        if (i + r < height) column[c][2 * (i + r)] = KEPT(row[r * pivots + k + c]);
      }
  }
}

/* Turn the panel into L, and keep a copy. Tiles may run three rows past the panel's end. */
ROUTINE void factorise_panel(vec *restrict L, int64_t height, int64_t pivots, vec *restrict d,
                             vec *restrict scaled, kept_vec *restrict kept) {
  int64_t k = 0;
  for (; k + TILE <= pivots; k += TILE)
    factorise_columns(L, height, pivots, k, TILE, d, scaled, kept);
  if (k + 2 <= pivots) factorise_columns(L, height, pivots, k, 2, d, scaled, kept), k += 2;
  if (DIM % 2 && k < pivots) factorise_columns(L, height, pivots, k, 1, d, scaled, kept);
}

/* Some rows of -L D L^T, up to the diagonal. `rows` is a constant wherever this is inlined. */
INLINE void update_rows(const vec *restrict L, int64_t i, const int rows, int64_t pivots,
                        const vec *d, vec *restrict scaled, vec *restrict out) {
  vec diagonal[4][4] = {{ZERO}};
  for (int64_t k = 0; k < pivots; k++)
    UNROLL for (int r = 0; r < rows; r++) {
      const vec product = scaled[4 * k + r] = L[(i + r) * pivots + k] * d[k];
      UNROLL for (int c = 0; c <= r; c++) diagonal[r][c] -= product * L[(i + c) * pivots + k];
    }
  UNROLL for (int r = 0; r < rows; r++)
    UNROLL for (int c = 0; c <= r; c++) out[r * (i + 4) + i + c] = diagonal[r][c];
  for (int64_t j = 0; j < i; j += TILE) {
    vec tile[4][TILE] = {{ZERO}};
    const vec *other = L + j * pivots;
    for (int64_t k = 0; k < pivots; k++)
      UNROLL for (int c = 0; c < TILE; c++) {
        const vec l = other[c * pivots + k];
        UNROLL for (int r = 0; r < rows; r++) tile[r][c] -= scaled[4 * k + r] * l;
      }
    UNROLL for (int r = 0; r < rows; r++)
      UNROLL for (int c = 0; c < TILE; c++) out[r * (i + 4) + j + c] = tile[r][c];
  }
}

/* update = -L D L^T, for the rows of L below the pivots. */
ROUTINE void schur_update(const vec *restrict L, int64_t rest, int64_t pivots, const vec *d,
                          vec *restrict scaled, vec *restrict update) {
  int64_t i = 0;
  for (; i + 4 <= rest; i += 4) update_rows(L, i, 4, pivots, d, scaled, update + row_start(i));
  UNROLL for (int rows = 1; rows < 4; rows++)
    if (rest - i == rows) update_rows(L, i, rows, pivots, d, scaled, update + row_start(i));
}
