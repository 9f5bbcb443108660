/* Multifrontal L D L^T without pivoting. A front's panel is stored by rows.

   A cell's energy, stress and tangent come from the factorisation alone. Its substitution only
   predicts w, so L is kept for it in single precision, which halves the traffic beyond the cache.
   A block's solves also place the critical load, and are exact. */

#if VARIABLES
typedef float kept_vec __attribute__((vector_size(4 * LANES)));
#else
typedef vec kept_vec;
#endif
#define KEPT(x) __builtin_convertvector(x, kept_vec)

#if defined(__AVX512F__) || defined(__aarch64__)
#define TILE 4 /* 32 registers hold a 4 x 4 tile */
#else
#define TILE 2
#endif

/* Leaves the registers to a tile. */
#define IN_MEMORY(a, b) __asm__("" : "+m"(a), "+m"(b))

/* Add a child's update matrix to the pivot columns of its parent. */
ROUTINE void add_to_panel(const vec *restrict child, const int32_t *target, int64_t size,
                          vec *restrict panel, int64_t pivots) {
  int64_t leading = 0;
  while (leading < size && target[leading] < pivots) leading += DIM;
  for (int64_t i = 0; i < size; i++) {
    const vec *from = child + row_start(i);
    vec *row = panel + target[i] * pivots;
    const int64_t end = i < leading ? i + 1 : leading;
    for (int64_t j = 0; j < end; j += DIM)
      UNROLL for (int c = 0; c < DIM; c++) row[target[j] + c] += from[j + c];
  }
}

/* Add the remainder of a child's update matrix to its parent's. */
ROUTINE void add_to_update(const vec *restrict child, const int32_t *target, int64_t size,
                           vec *restrict update, int64_t pivots) {
  int64_t leading = 0;
  while (leading < size && target[leading] < pivots) leading += DIM;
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

/* Where a front keeps the pair of columns from k on, by row and column. */
INLINE int64_t kept_pair(int64_t k, int64_t height) { return k * (height - k / 2 - 1); }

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

INLINE void add_children(const Plan *plan, const Task *task, vec *stack) {
  for (int64_t c = task->child; c >= 0; c = plan->tasks[c].sibling) {
    const Task *child = plan->tasks + c;
    add_to_update(stack + child->update, plan->rows + child->targets, child->rest,
                  stack + task->update, task->pivots);
  }
}

/* Add the children to a front's panel, factorise it, and leave the front's update on the stack. */
ROUTINE void eliminate(const Plan *plan, const Task *task, vec *stack, vec *panel, vec *scaled,
                       vec *diagonal, kept_vec *factor) {
  const int64_t pivots = task->pivots;
  vec *d = diagonal + plan->rows[task->rows];
  for (int64_t c = task->child; c >= 0; c = plan->tasks[c].sibling) {
    const Task *child = plan->tasks + c;
    add_to_panel(stack + child->update, plan->rows + child->targets, child->rest, panel, pivots);
  }
  factorise_panel(panel, pivots + task->rest, pivots, d, scaled, factor + task->data);
  schur_update(panel + pivots * pivots, task->rest, pivots, d, scaled, stack + task->update);
  add_children(plan, task, stack);
}
