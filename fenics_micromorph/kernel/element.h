/* One element's stiffness. A cell's is bordered by q and the residual; a block has no q. */
#if VARIABLES
#define MOVING (VARIABLES - GIVEN) /* the entries of q that F depends on */
#define MODAL (MOVING - ENTRIES)   /* those after H */
#define BORDER (VARIABLES + 1)
#else
#define MOVING 0
#define MODAL 0
#define BORDER 0
#endif

/* Update matrices keep their lower triangle, in whole 4 x 4 tiles. */
INLINE int64_t row_start(int64_t i) { return 4 * ((i >> 2) + 1) * (i - 2 * (i >> 2)); }

/* The products of a row's stress increments with the components of H. */
INLINE void totals(vec *restrict sum, Tensors T) {
  EACH_ENTRY(c) sum[c] = ZERO;
  EACH_POINT(p) EACH_ENTRY(c) sum[c] += T[p][c];
}

/* Their product with a change of F. */
#define CONTRACT(T, change) ({ \
    vec parts_[ENTRIES] = {ZERO}, sum_ = ZERO; \
    EACH_POINT(p) EACH_ENTRY(c) parts_[c] += T[p][c] * change[p][c]; \
    EACH_ENTRY(c) sum_ += parts_[c]; \
    sum_; \
  })

/* What the energy on the mean J adds to an entry. `swelling` holds the derivatives of the element's
   volume, and `scaled` is the row's, times the curvature of that energy. */
#define COUPLED(entry, scaled, swelling) (MEAN_VOLUME ? (entry) + (scaled) * (swelling) : (entry))

/* Their products with the shape gradients of the first nodes, coupled if there is a `swelling`. */
INLINE void node_columns(vec *restrict row, Tensors T, const number *gradient, int nodes,
                         vec scaled, const vec *swelling) {
  for (int b = 0; b < nodes; b++, gradient += DIM * POINTS) {
    vec sum[ENTRIES] = {ZERO};
    UNROLL for (int i = 0; i < DIM * MEAN_VOLUME; i++)
      if (swelling) sum[DIM * i] = scaled * swelling[DIM * b + i];
    EACH_POINT(p) EACH_ENTRY(c) sum[c] += T[p][c] * gradient[DIM * p + c % DIM];
    EACH_ENTRY(c) if (c % DIM) sum[c - c % DIM] += sum[c];
    UNROLL for (int i = 0; i < DIM; i++) row[DIM * b + i] = sum[DIM * i];
  }
}

/* The stress increments of component k of the node with these shape gradients. */
INLINE void node_row(Tensors T, const Stresses *s, const number *gradient, int k) {
  EACH_POINT(p) {
    const number *g = gradient + DIM * p;
    EACH_ENTRY(c) {
      vec sum = s->A[p][DIM * k][c] * g[0];
      UNROLL for (int j = 1; j < DIM; j++) sum += s->A[p][DIM * k + j][c] * g[j];
      T[p][c] = sum;
    }
  }
}

#if VARIABLES
typedef const number (*Modal)[POINTS][ENTRIES];

/* The stress increments of entry j of q, or past the last, the stresses themselves. */
INLINE void border_row(Tensors T, const Stresses *s, Modal modal, int j) {
  if (j >= MOVING) {
    memcpy(T, j == VARIABLES ? s->P : s->given[j - MOVING].P, sizeof(Tensors));
  } else if (j < ENTRIES) {
    EACH_POINT(p) EACH_ENTRY(c) T[p][c] = s->A[p][j][c];
  } else {
    EACH_POINT(p) EACH_ENTRY(c) {
      vec sum = ZERO;
      EACH_ENTRY(d) sum += s->A[p][d][c] * modal[j - ENTRIES][p][d];
      T[p][c] = sum;
    }
  }
}

INLINE void border_rows(vec *restrict update, const Stresses *s, Modal modal,
                        const number *gradient, int nodes, const vec *swelling) {
  const vec *by_q = swelling + DIM * nodes;
  for (int j = 0; j < BORDER; j++) {
    const vec scaled = COUPLED(ZERO, s->coupling, by_q[j]);
    Tensors T;
    vec *row = update + row_start(DIM * nodes + j), sum[ENTRIES];
    border_row(T, s, modal, j);
    if (j >= ENTRIES) node_columns(row, T, gradient, nodes, scaled, swelling);
    row += DIM * nodes;
    totals(sum, T);
    EACH_ENTRY(c) if (c <= j) row[c] = COUPLED(sum[c], scaled, by_q[c]);
    for (int k = ENTRIES; k <= j && k < MOVING; k++)
      row[k] = COUPLED(CONTRACT(T, modal[k - ENTRIES]), scaled, by_q[k]);
    if (j == VARIABLES) row[j] = 2 * s->energy;
    for (int k = MOVING; k <= j && k < VARIABLES; k++)
      row[k] = j < VARIABLES ? s->given[j - MOVING].curvature[k - MOVING] : s->given[k - MOVING].slope;
  }
}
#endif

#if SHAPING
INLINE void shape_stresses(Stresses *s, const number *table, const int32_t *rows, int nodes,
                           const vec *q, const vec *w, vec *by_q);
INLINE void shape_rows(vec *restrict update, Stresses *s, const number *table, int nodes);
#endif

/* A block's q is its given entries alone. With no nodes, only the corner is computed.
   Unless it is loaded, the residual is left out. */
ROUTINE void integrate(const number *weight, const int32_t *rows, int nodes, int64_t group,
                       const double *constants, const vec *q, const vec *w, int loaded,
                       vec *restrict update) {
  const number *gradient = weight + POINTS + MODAL * POINTS * ENTRIES;
  Tensors F, T;
  Stresses s;
#if VARIABLES
  Modal modal = (const void *)(weight + POINTS);
  EACH_POINT(p) EACH_ENTRY(c) {
    F[p][c] = q[c];
    UNROLL for (int j = 0; j < MODAL; j++) F[p][c] += q[ENTRIES + j] * modal[j][p][c];
  }
#else
  EACH_POINT(p) EACH_ENTRY(c) F[p][c] = ZERO;
#endif
  add_gradient(F, w, rows, gradient, nodes);
  stresses(&s, F, weight, group, constants, q + MOVING, loaded, 1);

  vec swelling[DIM * NODES + BORDER];
#if MEAN_VOLUME
  node_columns(swelling, s.swell, gradient, nodes, ZERO, 0);
#if VARIABLES
  vec *by_q = swelling + DIM * nodes;
  totals(by_q, s.swell);
  UNROLL for (int j = 0; j < MODAL; j++) by_q[ENTRIES + j] = CONTRACT(s.swell, modal[j]);
  UNROLL for (int j = MOVING; j < BORDER; j++) by_q[j] = ZERO;
#endif
#endif
#if SHAPING
  shape_stresses(&s, weight, rows, nodes, q, w, swelling + DIM * nodes);
#endif
  for (int i = 0; i < DIM * nodes; i++) {
    const vec scaled = COUPLED(ZERO, s.coupling, swelling[i]);
    node_row(T, &s, gradient + DIM * POINTS * (i / DIM), i % DIM);
    node_columns(update + row_start(i), T, gradient, i / DIM + 1, scaled, swelling);
#if VARIABLES
    vec sum[ENTRIES];
    totals(sum, T);
    EACH_ENTRY(c)
      update[row_start(DIM * nodes + c) + i] = COUPLED(sum[c], scaled, swelling[DIM * nodes + c]);
#endif
  }
#if VARIABLES
  border_rows(update, &s, modal, gradient, nodes, swelling);
#endif
#if SHAPING
  shape_rows(update, &s, weight, nodes);
#endif
}

#define NODES_OF(task, w) (w ? (task->rest - BORDER) / DIM : 0)
