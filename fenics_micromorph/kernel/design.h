/* An element's tables, which a design may move, and the chain rule for that.

   The tables are then polynomials in the last SHAPING entries of q. After its q, a cell lists their
   terms, and the derivatives of those by each entry. `integrate` gets the tables, and after them
   their derivatives. Entries between two given ones are left incomplete. */
#define TABLE_SIZE(nodes) (POINTS * (1 + MODAL * ENTRIES + DIM * (nodes)))
#define SHARES(plan) (SHAPING ? (1 + SHAPING) * (plan)->terms : 0)

#if SHAPING
/* Add what the change of the tables does to the stresses, the energy and the element's volume. */
INLINE void shape_stresses(Stresses *s, const number *table, const int32_t *rows, int nodes,
                           const vec *q, const vec *w, vec *by_q) {
  for (int k = 0; k < SHAPING; k++) {
    const number *rate = table + (1 + k) * TABLE_SIZE(nodes);
    Modal modal = (const void *)(rate + POINTS);
    const int entry = GIVEN - SHAPING + k;
    Tensors dF;
    EACH_POINT(p) EACH_ENTRY(c) {
      dF[p][c] = ZERO;
      UNROLL for (int j = 0; j < MODAL; j++) dF[p][c] += q[ENTRIES + j] * modal[j][p][c];
    }
    add_gradient(dF, w, rows, rate + TABLE_SIZE(0), nodes);
    s->given[entry].slope += CONTRACT(s->P, dF);
    if (MEAN_VOLUME) by_q[MOVING + entry] = CONTRACT(s->swell, dF);
    for (int p = 0; p < POINTS; p++) {
      const vec growth = rate[p] / table[p];
      s->given[entry].slope += growth * s->density[p];
      if (MEAN_VOLUME) by_q[MOVING + entry] += growth * s->excess[p];
      EACH_ENTRY(c) {
        vec sum = growth * s->P[p][c];
        EACH_ENTRY(d) sum += s->A[p][d][c] * dF[p][d];
        s->given[entry].P[p][c] += sum;
      }
    }
  }
}

/* Add the work of the stresses on the change of the shape gradients and of the modes. */
INLINE void shape_rows(vec *restrict update, Stresses *s, const number *table, int nodes) {
  for (int k = 0; k < SHAPING; k++) {
    const number *rate = table + (1 + k) * TABLE_SIZE(nodes);
    Modal modal = (const void *)(rate + POINTS);
    vec *row = update + row_start(DIM * nodes + VARIABLES - SHAPING + k), part[DIM * NODES];
    node_columns(part, s->P, rate + TABLE_SIZE(0), nodes, ZERO, 0);
    for (int i = 0; i < DIM * nodes; i++) row[i] += part[i];
    for (int j = 0; j < MODAL; j++) row[DIM * nodes + ENTRIES + j] += CONTRACT(s->P, modal[j]);
  }
}

/* Most terms are zero in all lanes, unless the design is graded. */
INLINE int counts(vec share) {
  int any = 0;
  UNROLL for (int l = 0; l < LANES; l++) any |= share[l] != 0;
  return any;
}
#endif

#if !STRIP
INLINE void element(const Plan *plan, const Task *task, const vec *q, const vec *w, int loaded,
                    vec *restrict update) {
  const int nodes = NODES_OF(task, w);
#if SHAPING
  const int size = TABLE_SIZE(nodes);
  vec table[(1 + SHAPING) * size];
  memset(table, 0, sizeof table);
  for (int k = 0; k <= SHAPING; k++)
    for (int64_t m = 0; m < plan->terms; m++) {
      const vec share = q[VARIABLES + k * plan->terms + m];
      const double *term = plan->tables + task->data + m * TABLE_SIZE(NODES_OF(task, 1));
      if (counts(share))
        for (int i = 0; i < size; i++) table[k * size + i] += share * term[i];
    }
#else
  const double *table = plan->tables + task->data;
#endif
  integrate(table, plan->rows + task->rows, nodes, task->child, plan->constants, q, w, loaded,
            update);
}
#endif
