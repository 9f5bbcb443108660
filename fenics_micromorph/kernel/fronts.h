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
