/* Multifrontal L L^T of one matrix. A vector holds LANES rows of a column, and a strip holds those
   rows from the first column on. That is the layout in which products are fastest, so nothing is
   ever packed. A front is a lower triangle of strips, and so is its update, which starts at the
   strip of the first row that is no pivot. */

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define STRIPS(rows) (((rows) + LANES - 1) / LANES)
#define EACH_LANE(c) UNROLL for (int c = 0; c < LANES; c++)
#define TALL 3        /* the strips of a tile, which fills the registers */
#define CACHED 400000 /* the bytes of L that stay in cache while all columns pass */

#if defined(__clang__)
#define SHUFFLE(v, from) ({ vec r_; EACH_LANE(l) r_[l] = (v)[from[l]]; r_; })
#else
#define SHUFFLE __builtin_shuffle
#endif

INLINE int64_t triangle(int64_t strip) { return LANES * strip * (strip + 1) / 2; }

INLINE vec *strip_of(vec *L, int64_t strip, int64_t pivots) {
  const int64_t whole = MIN(strip, pivots / LANES);
  return L + triangle(whole) + (strip - whole) * pivots;
}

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

/* The rows of the update from `first` to `end` count. Those that share a strip, both here and in
   the front, move together. */
ROUTINE void add_update(vec *restrict front, const vec *update, const int32_t *target,
                        int64_t first, int64_t end) {
  for (int64_t i = first; i < end;) {
    const int64_t from = i / LANES, to = target[i] / LANES;
    mask source = {0}, taken = {0}, lane;
    EACH_LANE(l) lane[l] = l;
    for (; i < end && i / LANES == from && target[i] / LANES == to; i++) {
      const mask here = lane == target[i] % LANES;
      source |= here & (i % LANES), taken |= here;
    }
    const vec *in = update + triangle(from);
    vec *out = front + triangle(to);
    for (int64_t j = first; j < i; j++) out[target[j]] += (vec)((mask)SHUFFLE(in[j], source) & taken);
  }
}

/* Finish `tall` strips from i on, in the columns of strip j. Says if their pivots are positive. */
INLINE int finish_tile(const vec *front, vec *L, vec *update, double *inverse, int64_t pivots,
                       int64_t i, int64_t j, const int tall, const int diagonal) {
  const int64_t first = j * LANES, done = MIN(first, pivots), own = pivots - first;
  const double(*across)[LANES] = (const void *)strip_of(L, j, pivots);
  vec tile[TALL][LANES], *down[TALL];
  UNROLL for (int r = 0; r < tall; r++) {
    down[r] = strip_of(L, i + r, pivots);
    EACH_LANE(c) tile[r][c] = front[triangle(i + r) + first + c];
  }
  for (int64_t k = 0; k < done; k++)
    EACH_LANE(c) UNROLL for (int r = 0; r < tall; r++) tile[r][c] -= down[r][k] * across[k][c];
  EACH_LANE(c) {
    if (c >= own) break;
    if (diagonal) {
      if (!(tile[0][c][c] > 0)) return 0;
      inverse[first + c] = 1 / sqrt(tile[0][c][c]);
    }
    UNROLL for (int r = 0; r < tall; r++) {
      mask below;
      EACH_LANE(l) below[l] = -(!diagonal || r || l > c);
      down[r][first + c] = tile[r][c] = (vec)((mask)(tile[r][c] * inverse[first + c]) & below);
    }
    UNROLL for (int m = c + 1; m < LANES; m++)
      UNROLL for (int r = 0; r < tall; r++) tile[r][m] -= tile[r][c] * across[first + c][m];
  }
  const int64_t corner = pivots / LANES;
  if (j >= corner)
    UNROLL for (int r = 0; r < tall; r++)
      EACH_LANE(c) update[triangle(i + r - corner) + (j - corner) * LANES + c] = tile[r][c];
  return 1;
}

ROUTINE int eliminate(const vec *front, vec *L, vec *update, double *inverse, int64_t pivots,
                      int64_t strips) {
  const int64_t block = TALL * (1 + CACHED / (TALL * sizeof(vec) * (pivots + 1)));
#define TILE(tall, diagonal) finish_tile(front, L, update, inverse, pivots, i, j, tall, diagonal)
#define ANY_TILE(d) (end - i >= TALL ? TILE(TALL, d) : end - i == 2 ? TILE(2, d) : TILE(1, d))
  for (int64_t top = 0; top < strips; top += block) {
    const int64_t end = MIN(top + block, strips);
    for (int64_t j = 0; j < end; j++)
      for (int64_t i = j > top ? j : top; i < end; i += TALL)
        if (!(i == j && j * LANES < pivots ? ANY_TILE(1) : ANY_TILE(0))) return 0;
  }
  return 1;
}

/* Gives up once a pivot is not positive. */
_Bool factorise(const Tree *tree) {
  vec *work = (vec *)tree->work, *stack = (vec *)tree->stack;
  const Leaf *leaf = tree->leaves;
  double *inverse = tree->inverse;
  for (const Front *f = tree->fronts; f < tree->fronts + tree->count; inverse += f++->pivots) {
    memset(work, 0, triangle(STRIPS(f->height)) * sizeof(vec));
    for (; leaf < tree->leaves + f->leaves; leaf++)
      add_leaf(tree->work, tree->values + leaf->values, tree->leaf_targets + leaf->targets, leaf->size);
    for (int64_t c = f->child; c >= 0; c = tree->fronts[c].sibling) {
      const Front *child = tree->fronts + c;
      const int64_t corner = child->pivots / LANES * LANES;
      add_update(work, stack + child->update, tree->targets + child->rows + corner,
                 child->pivots - corner, child->height - corner);
    }
    vec *L = (vec *)tree->factor + f->factor;
    if (!eliminate(work, L, stack + f->update, inverse, f->pivots, STRIPS(f->height))) return 0;
  }
  return 1;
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
