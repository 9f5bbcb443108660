/* A large cell goes alone. Its elements fill the lanes, and in its fronts a vector has one entry.
   NODES is the most that any element has. */

#define ROWS ((DIM * NODES + BORDER + 3) / 4 * 4)

/* The elements that have been integrated ahead of their turn. Every pass takes them all. */
static _Thread_local struct {
  int next, count;
  vec updates[ROWS * (ROWS + 4) / 2];
} ahead;

/* Integrate the next elements from `task` on, as far as they share its material and size. */
ROUTINE void integrate_ahead(const Plan *plan, const Task *task, const double *q, const double *w,
                             int loaded) {
  const int nodes = NODES_OF(task, w), size = TABLE_SIZE(nodes);
  const Task *members[LANES];
  ahead.next = ahead.count = 0;
  for (const Task *t = task; t < plan->tasks + plan->task_count && ahead.count < LANES; t++) {
    if (t->pivots) continue;
    if (t->rest != task->rest || t->child != task->child) break;
    members[ahead.count++] = t;
  }
  for (int l = ahead.count; l < LANES; l++) members[l] = task;

  vec table[(1 + SHAPING) * size], variables[VARIABLES], values[DIM * NODES];
  int32_t rows[DIM * NODES];
  const double *tables[LANES];
  for (int l = 0; l < LANES; l++) tables[l] = plan->tables + members[l]->data;
#if SHAPING
  memset(table, 0, sizeof table);
  for (int k = 0; k <= SHAPING; k++)
    for (int64_t m = 0; m < plan->terms; m++) {
      const double share = q[VARIABLES + k * plan->terms + m];
      const int64_t start = m * TABLE_SIZE(NODES_OF(task, 1));
      for (int i = 0; i < size && share != 0; i++)
        UNROLL for (int l = 0; l < LANES; l++) table[k * size + i][l] += share * tables[l][start + i];
    }
#else
  for (int i = 0; i < size; i++) UNROLL for (int l = 0; l < LANES; l++) table[i][l] = tables[l][i];
#endif
  for (int i = 0; i < VARIABLES; i++) variables[i] = SPLAT(q[i]);
  for (int i = 0; i < DIM * nodes; i++) {
    rows[i] = i;
    for (int l = 0; l < LANES; l++) values[i][l] = w[plan->rows[members[l]->rows + i]];
  }
  integrate(table, rows, nodes, task->child, plan->constants, variables, values, loaded,
            ahead.updates);
}

ROUTINE void element(const Plan *plan, const Task *task, const void *q, const void *w, int loaded,
                     void *update) {
  if (ahead.next == ahead.count) integrate_ahead(plan, task, q, w, loaded);
  const double *from = (const double *)ahead.updates + ahead.next++;
  const int64_t size = row_start(DIM * NODES_OF(task, w) + BORDER);
  for (int64_t i = 0; i < size; i++) ((double *)update)[i] = from[i * LANES];
}

typedef double one_entry __attribute__((vector_size(8)));
typedef int64_t one_mask __attribute__((vector_size(8)));
#define vec one_entry
#define mask one_mask
#undef LANES
#define LANES 1
