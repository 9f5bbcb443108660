/* Multifrontal L D L^T without pivoting. A front's panel is stored by rows. */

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

#if VARIABLES
#define stack_element element

INLINE int64_t in_panel(int64_t i, int64_t k, int64_t pivots) { return i * pivots + k; }
INLINE int64_t panel_length(int64_t height, int64_t pivots) { return height * pivots; }

/* Solve for a front's pivots, for every border column at once. `x` comes with the last column's
   right-hand side, in which the multipliers are already accounted for. */
ROUTINE void substitute(const kept_vec *restrict kept, const Task *task, const int32_t *rows,
                        int64_t multipliers, kept_vec (*restrict x)[BORDER], vec *room) {
  const int64_t pivots = task->pivots, height = pivots + task->rest, known = height - BORDER;
  for (int64_t k = (pivots - 1) & ~1; k >= 0; k -= 2) {
    const kept_vec(*L)[2] = (const void *)(kept + kept_pair(k, height));
    const int paired = DIM % 2 == 0 || k + 1 < pivots;
    kept_vec a[BORDER], b[BORDER];
    UNROLL for (int j = 0; j < VARIABLES; j++) a[j] = -L[known + j][0], b[j] = -L[known + j][1];
    for (int64_t i = known - multipliers; i < known; i++)
      UNROLL for (int j = 0; j < VARIABLES; j++)
        a[j] -= L[i][0] * x[rows[i]][j], b[j] -= L[i][1] * x[rows[i]][j];
    a[VARIABLES] = x[rows[k]][VARIABLES], b[VARIABLES] = x[rows[k + paired]][VARIABLES];
    for (int64_t i = known - multipliers - 1; i > k + paired; i--) {
      const kept_vec la = L[i][0], lb = L[i][1], *solved = x[rows[i]];
      UNROLL for (int j = 0; j < BORDER; j++) a[j] -= la * solved[j], b[j] -= lb * solved[j];
    }
    UNROLL for (int j = 0; j < BORDER; j++) {
      if (paired) a[j] -= L[k + 1][0] * (x[rows[k + 1]][j] = b[j]);
      x[rows[k]][j] = a[j];
    }
  }
}
#endif
