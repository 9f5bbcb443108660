/* One dense front, as L S L^T with signs S.

   A vector holds LANES rows of a column, and a strip holds those rows from the first column on.
   That is the layout in which products are fastest, so nothing is ever packed. A front is a lower
   triangle of strips, and so is its update, which starts at the strip of the first row that is no
   pivot. */

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define STRIPS(rows) (((rows) + LANES - 1) / LANES)
#define EACH_LANE(c) UNROLL for (int c = 0; c < LANES; c++)
#define TALL 3        /* the strips of a tile, which fills the registers */
#define CACHED 400000 /* the bytes of L that stay in cache while all columns pass */

INLINE int64_t triangle(int64_t strip) { return LANES * strip * (strip + 1) / 2; }

INLINE vec *strip_of(vec *L, int64_t strip, int64_t pivots) {
  const int64_t whole = MIN(strip, pivots / LANES);
  return L + triangle(whole) + (strip - whole) * pivots;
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
    for (int64_t j = first; j < i; j++) out[target[j]] += (vec)((mask)SHUFFLE(in[j], in[j], source) & taken);
  }
}

/* Finish `tall` strips from i on, in the columns of strip j.
   `inverse` is that of L's diagonal, and has the signs. The `negative` pivots are listed too. */
INLINE void finish_tile(const vec *front, vec *L, vec *update, double *inverse, int64_t pivots,
                        int32_t *negative, int *negatives, int64_t i, int64_t j, const int tall,
                        const int diagonal) {
  const int64_t first = j * LANES, done = MIN(first, pivots), own = pivots - first;
  const double(*across)[LANES] = (const void *)strip_of(L, j, pivots);
  vec tile[TALL][LANES], *down[TALL];
  UNROLL for (int r = 0; r < tall; r++) {
    down[r] = strip_of(L, i + r, pivots);
    EACH_LANE(c) tile[r][c] = front[triangle(i + r) + first + c];
  }
  for (int64_t k = 0; k < done; k++)
    EACH_LANE(c) UNROLL for (int r = 0; r < tall; r++) tile[r][c] -= down[r][k] * across[k][c];
  /* Negative pivots are few, so their sign is mended afterwards. */
  for (int n = 0, k; n < *negatives && (k = negative[n]) < done; n++)
    EACH_LANE(c) UNROLL for (int r = 0; r < tall; r++) tile[r][c] += down[r][k] * (2 * across[k][c]);
  EACH_LANE(c) {
    if (c >= own) break;
    if (diagonal) {
      const double pivot = tile[0][c][c];
      if (!(pivot > 0)) negative[(*negatives)++] = first + c;
      inverse[first + c] = copysign(1 / sqrt(fabs(pivot)), pivot);
    }
    UNROLL for (int r = 0; r < tall; r++) {
      mask below;
      EACH_LANE(l) below[l] = -(!diagonal || r || l > c);
      const vec column = (vec)((mask)tile[r][c] & below);
      down[r][first + c] = column * inverse[first + c];
      tile[r][c] = column * fabs(inverse[first + c]);
    }
    UNROLL for (int m = c + 1; m < LANES; m++)
      UNROLL for (int r = 0; r < tall; r++) tile[r][m] -= tile[r][c] * across[first + c][m];
  }
  const int64_t corner = pivots / LANES;
  if (j >= corner)
    UNROLL for (int r = 0; r < tall; r++)
      EACH_LANE(c) update[triangle(i + r - corner) + (j - corner) * LANES + c] = tile[r][c];
}

/* Returns the number of pivots that are not positive. */
ROUTINE int factorise_strips(const vec *front, vec *L, vec *update, double *inverse, int64_t pivots,
                             int64_t height) {
  int32_t negative[pivots + 1], negatives = 0;
  const int64_t strips = STRIPS(height);
  const int64_t block = TALL * (1 + CACHED / (TALL * sizeof(vec) * (pivots + 1)));
#define TILE(tall, diagonal) \
  finish_tile(front, L, update, inverse, pivots, negative, &negatives, i, j, tall, diagonal)
#define ANY_TILE(d) (end - i >= TALL ? TILE(TALL, d) : end - i == 2 ? TILE(2, d) : TILE(1, d))
  for (int64_t top = 0; top < strips; top += block) {
    const int64_t end = MIN(top + block, strips);
    for (int64_t j = 0; j < end; j++)
      for (int64_t i = j > top ? j : top; i < end; i += TALL)
        i == j && j * LANES < pivots ? ANY_TILE(1) : ANY_TILE(0);
  }
  return negatives;
}
