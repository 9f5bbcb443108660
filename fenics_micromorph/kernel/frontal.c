/* Multifrontal L L^T of one matrix, on the fronts of strips.h. */

ROUTINE void add_leaf(double *restrict front, const double *value, const int32_t *target,
                      int64_t size) {
  int64_t row[size], column[size];
  for (int64_t i = 0; i < size; value += ++i * LANES) {
    const int64_t t = target[i];
    column[i] = t * LANES;
    if (t < 0) continue;
    row[i] = triangle(t / LANES) * LANES + t % LANES;
    for (int64_t j = 0; j < i; j++) {
      if (column[j] < 0) continue;
      /* Periodic sides can make two rows one. */
      if (__builtin_expect(column[j] == column[i], 0)) front[row[i] + column[i]] += value[j * LANES];
      const int64_t below = row[i] + column[j], above = row[j] + column[i];
      front[column[j] < column[i] ? below : above] += value[j * LANES];
    }
    front[row[i] + column[i]] += value[i * LANES];
  }
}

/* Add the next columns of the extra matrices that start in a front, or with none only try them.
   Returns the column after those, or nothing if an entry has no place. */
ROUTINE const int64_t *add_extras(const Tree *tree, const Front *f, const int64_t *column,
                                  double *front) {
  const int32_t *rows = tree->rows + f->rows;
  const int64_t size = tree->extra_size, own = f->pivots ? f->pivots : f->height;
#define STARTS_HERE (*column >= 0 && own && tree->extra_rows[*column] <= rows[own - 1])
  if (STARTS_HERE)
    for (int64_t i = 0; i < f->height; i++) tree->positions[rows[i]] = i;
  for (; STARTS_HERE; column++) {
    const int64_t *unknowns = tree->extra_rows + *column / size * size, first = unknowns[*column % size];
    const double *values = tree->extra_values + *column * size;
    for (int64_t i = 0; i < size; i++) {
      if (unknowns[i] < first || !values[i]) continue;
      const int64_t t = tree->positions[unknowns[i]];
      if (t >= f->height || rows[t] != unknowns[i]) return 0;
      if (front) front[(triangle(t / LANES) + tree->positions[first]) * LANES + t % LANES] += values[i];
    }
  }
  return column;
}

_Bool extras_fit(const Tree *tree) {
  const int64_t *column = tree->extra_columns;
  for (int64_t i = 0; column && i < tree->count; i++) column = add_extras(tree, tree->fronts + i, column, 0);
  return column;
}

/* Counts the pivots that are not positive, and gives up once there are `enough`. */
int64_t factorise(const Tree *tree, int64_t enough) {
  int64_t negatives = 0;
  vec *work = (vec *)tree->work, *stack = (vec *)tree->stack;
  const Leaf *leaf = tree->leaves;
  const int64_t *column = tree->extra_columns;
  double *inverse = tree->inverse;
  for (const Front *f = tree->fronts; f < tree->fronts + tree->count; inverse += f++->pivots) {
    memset(work, 0, triangle(STRIPS(f->height)) * sizeof(vec));
    for (; leaf < tree->leaves + f->leaves; leaf++)
      add_leaf(tree->work, tree->values + leaf->values, tree->leaf_targets + leaf->targets, leaf->size);
    column = add_extras(tree, f, column, tree->work);
    for (int64_t c = f->child; c >= 0; c = tree->fronts[c].sibling) {
      const Front *child = tree->fronts + c;
      const int64_t corner = child->pivots / LANES * LANES;
      add_update(work, stack + child->update, tree->targets + child->rows + corner,
                 child->pivots - corner, child->height - corner);
    }
    vec *L = (vec *)tree->factor + f->factor;
    negatives += factorise_strips(work, L, stack + f->update, inverse, f->pivots, f->height);
    if (negatives >= enough) break;
  }
  return negatives;
}

INLINE void take(const Tree *tree, const Front *f, const double *x) {
  ((vec *)tree->work)[f->height / LANES] = ZERO;
  for (int64_t i = 0; i < f->height; i++) tree->work[i] = x[tree->rows[f->rows + i]];
}

/* Solve with L. The rows of the last front, which has no pivots, get what is left on them. */
void forward(const Tree *tree, double *x) {
  double *own = tree->work;
  const double *inverse = tree->inverse;
  for (const Front *f = tree->fronts; f < tree->fronts + tree->count; inverse += f++->pivots) {
    take(tree, f, x);
    for (int64_t s = 0; s < STRIPS(f->height); s++) {
      const vec *L = strip_of((vec *)tree->factor + f->factor, s, f->pivots);
      const int64_t first = s * LANES, done = MIN(first, f->pivots);
      vec sums[4] = {((vec *)own)[s]};
      int64_t k = 0;
      for (; k + 4 <= done; k += 4) UNROLL for (int c = 0; c < 4; c++) sums[c] -= L[k + c] * own[k + c];
      for (; k < done; k++) sums[0] -= L[k] * own[k];
      vec y = sums[0] + sums[1] + (sums[2] + sums[3]);
      EACH_LANE(c) if (first + c < f->pivots) y -= L[first + c] * inverse[first + c] * y[c];
      ((vec *)own)[s] = y;
      for (k = first; k < MIN(first + LANES, f->pivots); k++) own[k] *= inverse[k];
    }
    for (int64_t i = 0; i < f->height; i++) x[tree->rows[f->rows + i]] = own[i];
  }
}

/* Solve with the transpose of L, given the solution on those rows. */
void backward(const Tree *tree, double *x) {
  double *own = tree->work;
  for (const Front *f = tree->fronts + tree->count - 2; f >= tree->fronts; f--) {
    const int64_t start = tree->rows[f->rows];
    vec *restrict sums = (vec *)own + STRIPS(f->height) + 1;
    take(tree, f, x);
    memset(sums, 0, f->pivots * sizeof(vec));
    for (int64_t s = STRIPS(f->height) - 1; s >= 0; s--) {
      const vec *L = strip_of((vec *)tree->factor + f->factor, s, f->pivots);
      const int64_t first = s * LANES;
      vec y = ((vec *)own)[s];
      UNROLL for (int c = LANES - 1; c >= 0; c--) {
        if (first + c >= f->pivots) continue;
        const vec terms = sums[first + c] + L[first + c] * y;
        double sum = 0;
        EACH_LANE(l) sum += terms[l];
        x[start + first + c] = y[c] = (y[c] - sum) * tree->inverse[start + first + c];
      }
      for (int64_t k = MIN(first, f->pivots) - 1; k >= 0; k--) sums[k] += L[k] * y;
    }
  }
}
