/* The fronts of a cell that goes alone, in the strips of strips.h. What linearise.c takes for a
   vector is one number from here on. L is kept with a unit diagonal, in single precision. */

typedef double one_entry __attribute__((vector_size(8)));
typedef int64_t one_mask __attribute__((vector_size(8)));
typedef float floats __attribute__((vector_size(4 * LANES)));
typedef float wide_floats __attribute__((vector_size(8 * LANES)));

/* Where an entry lies in a front. */
INLINE int64_t in_panel(int64_t i, int64_t k, int64_t pivots) {
  return (triangle(i / LANES) + k) * LANES + i % LANES;
}

INLINE int64_t panel_length(int64_t height, int64_t pivots) {
  return LANES * triangle(STRIPS(height));
}

/* Where strip s keeps the columns of strip j. The substitution reads them all as one stream. */
INLINE int64_t kept_tile(int64_t s, int64_t j, int64_t pivots, int64_t height) {
  return LANES * j * STRIPS(height) - triangle(j - 1) + (s - j) * MIN(LANES, pivots - LANES * j);
}

/* Leave an element's matrix on the stack, in strips. All lanes are turned at once. */
ROUTINE void stack_element(const Plan *plan, const Task *task, const State *state, int loaded,
                           one_entry *update) {
  const int lane = take_lane(plan, task, state, loaded), strips = STRIPS(task->rest);
  const int64_t size = triangle(strips);
  vec *turned = ahead.updates + row_start((task->rest + 3) / 4 * 4);
  for (int s = 0; s < strips && !lane; s++)
    for (int j = 0; j < LANES * (s + 1); j++) {
      vec rows[LANES];
      EACH_LANE(l) {
        const int i = LANES * s + l;
        rows[l] = j <= i && i < task->rest ? ahead.updates[row_start(i) + j] : ZERO;
      }
      TRANSPOSE(rows, mask);
      EACH_LANE(l) turned[l * size + triangle(s) + j] = rows[l];
    }
  memcpy(update, turned + lane * size, size * sizeof(vec));
}

/* See `eliminate` in fronts.h. The panel is the whole front, and gets back the border's rows of L. */
ROUTINE void eliminate(const Plan *plan, const Task *task, one_entry *stack, one_entry *panel,
                       one_entry *room, one_entry *diagonal, float *factor) {
  const int64_t pivots = task->pivots, height = pivots + task->rest;
  for (int64_t c = task->child; c >= 0; c = plan->tasks[c].sibling) {
    const Task *child = plan->tasks + c;
    const int64_t first = child->pivots % LANES;
    add_update((vec *)panel, (vec *)(stack + child->update), plan->rows + child->targets - first,
               first, first + child->rest);
  }
  double inverse[pivots], *update = (double *)stack + task->update;
  factorise_strips((vec *)panel, (vec *)room, (vec *)update, inverse, pivots, height);
  for (int64_t k = 0; k < pivots; k++)
    diagonal[plan->rows[task->rows] + k][0] = 1 / (inverse[k] * fabs(inverse[k]));
  for (int64_t j = 0; j < STRIPS(pivots); j++)
    for (int64_t s = j; s < STRIPS(height); s++) {
      const vec *L = strip_of((vec *)room, s, pivots);
      floats *kept = (floats *)(factor + task->data) + kept_tile(s, j, pivots, height) - LANES * j;
      const int in_border = LANES * (s + 1) > height - BORDER - plan->multipliers;
      for (int64_t k = LANES * j; k < MIN(pivots, LANES * (j + 1)); k++) {
        const vec column = L[k] * fabs(inverse[k]);
        kept[k] = __builtin_convertvector(column, floats);
        if (in_border) ((vec *)panel)[triangle(s) + k] = column;
      }
    }
  if (task == plan->tasks + plan->task_count - 1) { /* the corner is wanted by rows */
    const int64_t first = pivots % LANES;
    for (int64_t i = 0; i < task->rest; i++)
      for (int64_t j = 0; j <= i; j++)
        room[row_start(i) + j][0] = update[in_panel(first + i, first + j, 0)];
    memcpy(update, room, row_start(task->rest) * sizeof(double));
  }
}

/* See `substitute` in fronts.h. The border's columns fill the lanes. */
ROUTINE void substitute(const float *kept, const Task *task, const int32_t *rows,
                        int64_t multipliers, float (*x)[BORDER], one_entry *room) {
  enum { PARTS = (BORDER + 2 * LANES - 1) / (2 * LANES) };
  const int64_t pivots = task->pivots, height = pivots + task->rest, known = height - BORDER;
  wide_floats(*restrict own)[PARTS] = (void *)room;
  memset(own, 0, LANES * STRIPS(height) * sizeof *own);
  for (int64_t i = 0; i < height - 1; i++) {
    float *row = (float *)own[i];
    if (i < pivots) row[VARIABLES] = x[rows[i]][VARIABLES];
    else if (i < known - multipliers) memcpy(row, x[rows[i]], sizeof *x);
    else if (i < known) memcpy(row, x[rows[i]], VARIABLES * sizeof **x);
    else row[i - known] = 1;
  }
  for (int64_t j = STRIPS(pivots) - 1; j >= 0; j--) {
    const int64_t first = LANES * j;
    wide_floats sum[LANES][PARTS];
    EACH_LANE(c) UNROLL for (int p = 0; p < PARTS; p++) sum[c][p] = own[first + c][p];
    /* Past the last pivot, a tile's columns are those of the next, and their sums are not used. */
    for (int64_t s = STRIPS(height) - 1; s > j; s--) {
      const float *L = kept + LANES * kept_tile(s, j, pivots, height);
      UNROLL for (int c = 0; c < LANES; c += 2) __builtin_prefetch(L + LANES * c - 1024);
      for (int l = 0; l < LANES; l++)
        EACH_LANE(c) UNROLL for (int p = 0; p < PARTS; p++)
          sum[c][p] -= L[LANES * c + l] * own[LANES * s + l][p];
    }
    const float *L = kept + LANES * kept_tile(j, j, pivots, height);
    UNROLL for (int c = LANES - 1; c >= 0; c--) {
      if (first + c >= pivots) continue;
      UNROLL for (int p = 0; p < PARTS; p++) {
        UNROLL for (int l = LANES - 1; l > c; l--) sum[c][p] -= L[LANES * c + l] * own[first + l][p];
        own[first + c][p] = sum[c][p];
      }
      memcpy(x[rows[first + c]], own[first + c], sizeof *x);
    }
  }
}

#define vec one_entry
#define mask one_mask
#undef LANES
#define LANES 1
typedef float kept_vec;
#define KEPT(x) ((float)(x)[0])
