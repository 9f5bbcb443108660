/* Multifrontal L D L^T without pivoting, on 2 x 2 blocks. A front's panel is stored by rows. */

#if defined(__AVX512F__) || defined(__aarch64__)
#define TILE 4 /* 32 registers hold a 4 x 4 tile */
#else
#define TILE 2
#endif

/* Add a child's update matrix to the pivot columns of its parent. */
ROUTINE void add_to_panel(const vec *restrict child, const int32_t *target, int64_t size,
                          vec *restrict panel, int64_t pivots) {
  int64_t leading = 0;
  while (leading < size && target[leading] < pivots) leading += 2;
  for (int64_t i = 0; i < size; i++) {
    const vec *from = child + row_start(i);
    vec *row = panel + target[i] * pivots;
    const int64_t end = i < leading ? i + 1 : leading;
    for (int64_t j = 0; j < end; j += 2) {
      row[target[j]] += from[j];
      row[target[j] + 1] += from[j + 1];
    }
  }
}

/* Add the remainder of a child's update matrix to its parent's. */
ROUTINE void add_to_update(const vec *restrict child, const int32_t *target, int64_t size,
                           vec *restrict update, int64_t pivots) {
  int64_t leading = 0;
  while (leading < size && target[leading] < pivots) leading += 2;
  for (int64_t i = leading; i < size; i++) {
    const vec *from = child + row_start(i);
    vec *row = update + row_start(target[i] - pivots) - pivots;
    int64_t j = leading;
    for (; j < i; j += 2) {
      row[target[j]] += from[j];
      row[target[j + 1]] += from[j + 1];
    }
    if (j == i) row[target[j]] += from[j];
  }
}

/* Turn the panel into L, two columns at a time. It may run three rows past the end. */
ROUTINE void factorise_panel(vec *restrict L, int64_t height, int64_t pivots, vec *restrict d,
                             vec *restrict scaled) {
  for (int64_t k = 0; k < pivots; k += 2) {
    const vec *first = L + k * pivots, *second = first + pivots;
    vec d0 = first[k], off = second[k], d1 = second[k + 1];
    for (int64_t j = 0; j < k; j++) {
      scaled[2 * j] = first[j] * d[j];
      scaled[2 * j + 1] = second[j] * d[j];
      d0 -= first[j] * scaled[2 * j];
      off -= second[j] * scaled[2 * j];
      d1 -= second[j] * scaled[2 * j + 1];
    }
    const vec inverse0 = 1 / d0, l10 = off * inverse0;
    d1 -= l10 * off;
    const vec inverse1 = 1 / d1;
    d[k] = d0, d[k + 1] = d1, L[(k + 1) * pivots + k] = l10;
    for (int64_t i = k + 2; i < height; i += 4) {
      vec *row = L + i * pivots, a[4], b[4];
      UNROLL for (int r = 0; r < 4; r++) a[r] = row[r * pivots + k], b[r] = row[r * pivots + k + 1];
      for (int64_t j = 0; j < k; j++)
        UNROLL for (int r = 0; r < 4; r++) {
          const vec l = row[r * pivots + j];
          a[r] -= l * scaled[2 * j];
          b[r] -= l * scaled[2 * j + 1];
        }
      UNROLL for (int r = 0; r < 4; r++) {
        row[r * pivots + k] = a[r] * inverse0;
        row[r * pivots + k + 1] = (b[r] - a[r] * l10) * inverse1;
      }
    }
  }
}

/* update = -L D L^T, for the rows of L below the pivots. */
ROUTINE void schur_update(const vec *restrict L, int64_t rest, int64_t pivots, const vec *d,
                          vec *restrict scaled, vec *restrict update) {
  for (int64_t i = 0; i < rest; i += 4) {
    for (int64_t k = 0; k < pivots; k++)
      UNROLL for (int r = 0; r < 4; r++) scaled[4 * k + r] = L[(i + r) * pivots + k] * d[k];
    vec *out = update + row_start(i);
    for (int64_t j = 0; j < i + 4; j += TILE) {
      vec tile[4][TILE] = {{ZERO}};
      const vec *other = L + j * pivots;
      for (int64_t k = 0; k < pivots; k++)
        UNROLL for (int c = 0; c < TILE; c++) {
          const vec l = other[c * pivots + k];
          UNROLL for (int r = 0; r < 4; r++) tile[r][c] -= scaled[4 * k + r] * l;
        }
      UNROLL for (int r = 0; r < 4; r++)
        UNROLL for (int c = 0; c < TILE; c++) out[r * (i + 4) + j + c] = tile[r][c];
    }
  }
}

/* Solve for a front's pivots, for every border column at once. Returns its part of dw.K.dw. */
ROUTINE vec substitute(const vec *restrict L, const Task *task, const int32_t *rows,
                       int64_t multipliers, const vec *d, vec (*restrict x)[BORDER]) {
  const int64_t pivots = task->pivots, known = pivots + task->rest - BORDER;
  vec decrement = ZERO;
  for (int64_t k = pivots - 2; k >= 0; k -= 2) {
    vec a[BORDER], b[BORDER];
    UNROLL for (int j = 0; j < BORDER; j++) {
      a[j] = -L[(known + j) * pivots + k];
      b[j] = -L[(known + j) * pivots + k + 1];
    }
    for (int64_t i = known - 1;; i--) {
      if (i == known - 1 - multipliers)
        decrement += d[k] * a[VARIABLES] * a[VARIABLES] + d[k + 1] * b[VARIABLES] * b[VARIABLES];
      if (i == k + 1) break;
      const vec la = L[i * pivots + k], lb = L[i * pivots + k + 1], *solved = x[rows[i]];
      UNROLL for (int j = 0; j < BORDER; j++) {
        const vec value = solved[j];
        a[j] -= la * value, b[j] -= lb * value;
      }
    }
    UNROLL for (int j = 0; j < BORDER; j++) {
      x[rows[k + 1]][j] = b[j];
      x[rows[k]][j] = a[j] - L[(k + 1) * pivots + k] * b[j];
    }
  }
  return decrement;
}
