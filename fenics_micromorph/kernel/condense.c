/* Condense the equal blocks of a resolved specimen onto their borders, LANES at a time.

   A plan's `unknowns` are a block's inner ones, and its last task gathers the border. `places` say
   where a block's values lie in the caller's arrays, by batch, unknown and lane. */

typedef struct {
  vec *w, *x, *y, *scaled, *panel, *stack;
} Workspace;

/* What a batch keeps for solving: D, the forward solution, and L. */
typedef struct {
  vec *diagonal, *forward, *L;
} Factors;

#define ROOT (plan->tasks + plan->task_count - 1)
#define EACH_BATCH \
  for (int64_t batch = 0, used; (used = blocks - batch * LANES) > 0; \
       batch++, places += plan->stride * LANES)
#define EACH_ELEMENT \
  for (const Task *task = plan->tasks; task < ROOT; task++) \
    if (!task->pivots)
#define ELEMENT_ROWS (DIM * NODES)
#define ELEMENT_SIZE row_start((ELEMENT_ROWS + 3) & ~3)

/* In bytes, with room to align it, and for the rows that tiles overrun. */
int64_t workspace_size(const Plan *plan) {
  return sizeof(vec) * (2 + 3 * plan->stride + 2 * plan->panel_size + plan->stack_size);
}

int64_t factors_size(const Plan *plan, int64_t blocks) {
  return sizeof(vec) * (1 + (blocks + LANES - 1) / LANES * (2 * plan->unknowns + plan->factor_size));
}

int64_t element_size(const Plan *plan) { return ELEMENT_SIZE; }

INLINE Workspace carve(const Plan *plan, void *memory) {
  vec *w = aligned(memory), *scaled = w + 3 * plan->stride;
  return (Workspace){w, w + plan->stride, w + 2 * plan->stride,
                     scaled, scaled + plan->panel_size, scaled + 2 * plan->panel_size};
}

INLINE Factors factors_of(const Plan *plan, void *memory, int64_t batch) {
  vec *start = (vec *)aligned(memory) + batch * (2 * plan->unknowns + plan->factor_size);
  return (Factors){start, start + plan->unknowns, start + 2 * plan->unknowns};
}

ROUTINE void gather(vec *restrict to, const double *from, const int32_t *places, int64_t size) {
  for (int64_t i = 0; i < size; i++) {
    vec value;
    UNROLL for (int l = 0; l < LANES; l++) value[l] = from[places[i * LANES + l]];
    to[i] = value;
  }
}

/* Spare lanes repeat the last block, and add nothing. */
ROUTINE void scatter(double *restrict to, const vec *from, const int32_t *places, int64_t size,
                     int64_t used) {
  for (int64_t i = 0; i < size; i++)
    UNROLL for (int l = 0; l < LANES; l++)
      if (l < used) to[places[i * LANES + l]] += from[i][l];
}

INLINE double lane_sum(vec values, int64_t used) {
  double sum = 0;
  for (int l = 0; l < LANES && l < used; l++) sum += values[l];
  return sum;
}

#define IN_LANES(q, given) vec q[GIVEN + 1] = {ZERO}; EACH_GIVEN(k) q[k] = SPLAT(given[k])

INLINE Element block_element(const Plan *plan, const Task *task) {
  return element_of(plan, plan->tables + task->data, plan->rows + task->rows, NODES, task->child);
}

/* Pressures go by batch, element, coefficient and lane. */
#define PRESSURE_SIZE (PRESSURES * LANES)
#define MATRIX_AT(matrix, q, w, pressures) do { \
    vec carried[PRESSURES + 1]; \
    memcpy(carried, pressures, PRESSURES * sizeof(vec)), pressures += PRESSURE_SIZE; \
    element(plan, task, &(State){q, w, 0, 0, carried}, 0, matrix); \
  } while (0)

/* Newton's update of the pressures, in a step. */
void update_pressures(const Plan *plan, void *workspace, int64_t blocks, const int32_t *places,
                      const double *u, const double *given, const double *new_u,
                      const double *new_given, double *pressures) {
  const Workspace space = carve(plan, workspace);
  IN_LANES(q, given);
  IN_LANES(new_q, new_given);
  Tensor F[POINTS];
  vec carried[PRESSURES];
  EACH_BATCH {
    gather(space.w, u, places, plan->stride), gather(space.x, new_u, places, plan->stride);
    EACH_ELEMENT {
      const Element e = block_element(plan, task);
      deform(plan, &e, new_q, space.x, 1, F);
      foresee(plan, &e, q, space.w, new_q, F, carried);
      memcpy(pressures, carried, sizeof carried), pressures += PRESSURE_SIZE;
    }
  }
}

/* Add the energy's gradient to `out`, write the pressures, and return the energy. */
double forces(const Plan *plan, void *workspace, int64_t blocks, const int32_t *places,
              const double *u, const double *given, double *out, double *pressures) {
  const Workspace space = carve(plan, workspace);
  IN_LANES(q, given);
  double total = 0;
  EACH_BATCH {
    vec energy = ZERO;
    gather(space.w, u, places, plan->stride);
    memset(space.y, 0, plan->stride * sizeof(vec));
    EACH_ELEMENT {
      const Element e = block_element(plan, task);
      vec row[ELEMENT_ROWS];
      STRESSES(s);
      deform(plan, &e, q, space.w, 1, s.F);
      stresses(plan, &e, q, 0, 0, &s);
      memcpy(pressures, s.coefficients, PRESSURES * sizeof(vec)), pressures += PRESSURE_SIZE;
      memset(row, 0, sizeof row);
      add_work(plan, &e, s.P, row);
      for (int i = 0; i < ELEMENT_ROWS; i++) space.y[plan->rows[task->rows + i]] += row[i];
      energy += s.energy;
    }
    scatter(out, space.y, places, plan->stride, used);
    total += lane_sum(energy, used);
  }
  return total;
}

/* The integral of the squared gradient of u. */
double squares(const Plan *plan, void *workspace, int64_t blocks, const int32_t *places,
               const double *u) {
  const Workspace space = carve(plan, workspace);
  double total = 0;
  EACH_BATCH {
    vec sums[ENTRIES] = {ZERO};
    gather(space.w, u, places, plan->stride);
    EACH_ELEMENT {
      const Element e = block_element(plan, task);
      Tensor F[POINTS];
      deform(plan, &e, 0, space.w, 0, F);
      EACH_POINT(p) EACH_ENTRY(c) sums[c] += plan->tables[task->data + p] * F[p][c] * F[p][c];
    }
    EACH_ENTRY(c) total += lane_sum(sums[c], used);
  }
  return total;
}

/* The elements' stiffness at rest, which all blocks share. */
void at_rest(const Plan *plan, void *workspace, double *rest) {
  const Workspace space = carve(plan, workspace);
  vec matrix[ELEMENT_SIZE], q[GIVEN + 1] = {ZERO};
  memset(matrix, 0, sizeof matrix), memset(space.w, 0, plan->stride * sizeof(vec));
  EACH_ELEMENT {
    element(plan, task, &(State){q, space.w}, 0, matrix);
    for (int64_t i = 0; i < ELEMENT_SIZE; i++) *rest++ = matrix[i][0];
  }
}

#define ADD_PRODUCT(matrix) do { \
    const int32_t *rows = plan->rows + task->rows; \
    vec x[ELEMENT_ROWS], y[ELEMENT_ROWS]; \
    for (int i = 0; i < ELEMENT_ROWS; i++) { \
      x[i] = space.x[rows[i]], y[i] = matrix[row_start(i) + i] * x[i]; \
      for (int j = 0; j < i; j++) \
        y[i] += matrix[row_start(i) + j] * x[j], y[j] += matrix[row_start(i) + j] * x[i]; \
    } \
    for (int i = 0; i < ELEMENT_ROWS; i++) space.y[rows[i]] += y[i]; \
  } while (0)

INLINE int all_zero(const vec *x, int64_t size) {
  mask any = {0};
  for (int64_t i = 0; i < size; i++) any |= x[i] != 0;
  return !memcmp(&any, &(mask){0}, sizeof any);
}

/* Add to `out` the stiffness at u times x; with no u, the stiffness at rest. */
void multiply(const Plan *plan, void *workspace, int64_t blocks, const int32_t *places,
              const double *u, const double *given, const double *pressures,
              const double *rest, const double *x, double *out) {
  const Workspace space = carve(plan, workspace);
  IN_LANES(q, given);
  EACH_BATCH {
    gather(space.x, x, places, plan->stride);
    if (all_zero(space.x, plan->stride)) {
      EACH_ELEMENT pressures += PRESSURE_SIZE;
      continue;
    }
    if (u) gather(space.w, u, places, plan->stride);
    memset(space.y, 0, plan->stride * sizeof(vec));
    const double *shared = rest;
    EACH_ELEMENT {
      if (u) {
        vec matrix[ELEMENT_SIZE];
        MATRIX_AT(matrix, q, space.w, pressures);
        ADD_PRODUCT(matrix);
      } else {
        ADD_PRODUCT(shared);
      }
      shared += ELEMENT_SIZE;
    }
    scatter(out, space.y, places, plan->stride, used);
  }
}

/* Factorise the stiffness at u plus `shift` times that at rest, and write the lower triangles that
   remain on the borders, by batch, entry and lane. Gives up once a pivot is not positive. */
_Bool factorise(const Plan *plan, void *workspace, int64_t blocks, const int32_t *places,
                const double *u, const double *given, const double *pressures,
                double shift, const double *rest, void *memory,
                double *borders) {
  const Workspace space = carve(plan, workspace);
  IN_LANES(q, given);
  vec *border = space.stack + ROOT->update;
  EACH_BATCH {
    const Factors factors = factors_of(plan, memory, batch);
    const double *shared = rest;
    gather(space.w, u, places, plan->stride);
    for (const Task *task = plan->tasks; task < ROOT; task++) {
      vec *update = space.stack + task->update;
      if (task->pivots) {
        memset(space.panel, 0, (task->pivots + task->rest) * task->pivots * sizeof(vec));
        eliminate(plan, task, space.stack, space.panel, space.scaled, factors.diagonal, factors.L);
        continue;
      }
      MATRIX_AT(update, q, space.w, pressures);
      if (shift)
        for (int64_t i = 0; i < ELEMENT_SIZE; i++) update[i] += shift * shared[i];
      shared += ELEMENT_SIZE;
    }
    mask positive = ~(mask){0};
    for (int64_t i = 0; i < plan->unknowns; i++) positive &= factors.diagonal[i] > 0;
    for (int l = 0; l < LANES; l++)
      if (!positive[l]) return 0;
    memset(border, 0, row_start((ROOT->rest + 3) & ~3) * sizeof(vec));
    add_children(plan, ROOT, space.stack);
    for (int64_t i = 0; i < ROOT->rest; borders += ++i * LANES)
      memcpy(borders, border + row_start(i), (i + 1) * sizeof(vec));
  }
  return 1;
}

/* Eliminate the inner `loads`, and add what they leave on the borders to `out`. */
void forward(const Plan *plan, void *workspace, int64_t blocks, const int32_t *places,
             void *memory, const double *loads, double *out) {
  const int64_t n = plan->unknowns;
  vec *restrict x = carve(plan, workspace).x;
  EACH_BATCH {
    const Factors factors = factors_of(plan, memory, batch);
    gather(x, loads, places, n);
    memset(x + n, 0, ROOT->rest * sizeof(vec));
    for (const Task *task = plan->tasks; task < ROOT; task++) {
      const int32_t *rows = plan->rows + task->rows;
      const int64_t height = task->pivots + task->rest;
      for (int64_t k = 0; k < task->pivots; k += 2) {
        const vec(*L)[2] = (const void *)(factors.L + task->data + kept_pair(k, height));
        const vec a = x[rows[k]];
        if (k + 1 == task->pivots) {
          for (int64_t i = k + 1; i < height; i++) x[rows[i]] -= L[i][0] * a;
          break;
        }
        const vec b = x[rows[k + 1]] -= L[k + 1][0] * a;
        for (int64_t i = k + 2; i < height; i++) x[rows[i]] -= L[i][0] * a + L[i][1] * b;
      }
    }
    for (int64_t i = 0; i < n; i++) factors.forward[i] = x[i] / factors.diagonal[i];
    scatter(out, x + n, places + n * LANES, ROOT->rest, used);
  }
}

/* Add to `out` the inner solution that goes with that on the borders. The batches that `forward`
   took last are still in cache, so they come first. */
void backward(const Plan *plan, void *workspace, int64_t blocks, const int32_t *all_places,
              void *memory, const double *solved, double *out) {
  const int64_t n = plan->unknowns;
  vec *restrict x = carve(plan, workspace).x;
  for (int64_t batch = (blocks - 1) / LANES; batch >= 0; batch--) {
    const int32_t *places = all_places + batch * plan->stride * LANES;
    const Factors factors = factors_of(plan, memory, batch);
    gather(x + n, solved, places + n * LANES, ROOT->rest);
    for (const Task *task = ROOT - 1; task >= plan->tasks; task--) {
      const int32_t *rows = plan->rows + task->rows;
      const int64_t height = task->pivots + task->rest;
      for (int64_t k = (task->pivots - 1) & ~1; k >= 0; k -= 2) {
        const vec(*L)[2] = (const void *)(factors.L + task->data + kept_pair(k, height));
        const int paired = k + 1 < task->pivots;
        vec a = factors.forward[rows[k]], b = factors.forward[rows[k + paired]];
        for (int64_t i = height - 1; i > k + paired; i--)
          a -= L[i][0] * x[rows[i]], b -= L[i][1] * x[rows[i]];
        if (paired) a -= L[k + 1][0] * (x[rows[k + 1]] = b);
        x[rows[k]] = a;
      }
    }
    scatter(out, x, places, n, blocks - batch * LANES);
  }
}
