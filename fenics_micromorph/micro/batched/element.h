/* One element's stiffness, bordered by q and the residual. The material law comes from UFL. */
#define POINTS 6
#define MODAL (VARIABLES - 4) /* the entries of q after H */
#define BORDER (VARIABLES + 1)

/* Update matrices keep their lower triangle, in whole 4 x 4 tiles. */
INLINE int64_t row_start(int64_t i) { return 4 * ((i >> 2) + 1) * (i - 2 * (i >> 2)); }

/* The product of a row's stress increments with a component of H. */
INLINE vec total(vec T[POINTS][4], int c) {
  return (T[0][c] + T[1][c]) + (T[2][c] + T[3][c]) + (T[4][c] + T[5][c]);
}

/* The products of a row's stress increments with the shape gradients of the first nodes. */
INLINE void node_columns(vec *restrict row, vec T[POINTS][4], const double *gradient, int nodes) {
  for (int b = 0; b < nodes; b++, gradient += 2 * POINTS) {
    vec sum[4] = {ZERO, ZERO, ZERO, ZERO};
    UNROLL for (int p = 0; p < POINTS; p++)
      UNROLL for (int c = 0; c < 4; c++) sum[c] += T[p][c] * gradient[2 * p + (c & 1)];
    row[2 * b] = sum[0] + sum[1];
    row[2 * b + 1] = sum[2] + sum[3];
  }
}

#if MEAN_VOLUME
/* Add the stress and stiffness of the energy on the element's mean J, by the chain rule, and return
   that energy. What remains of its stiffness couples the points: it is `coupling` times the outer
   product of `slope`, the derivative of the element's volume by F. */
INLINE vec add_mean_volume(int64_t group, const double *constants, const double *weight,
                           vec F[POINTS][4], int loaded, vec P[POINTS][4], vec A[POINTS][4][4],
                           vec slope[POINTS][4], vec *coupling) {
  vec J[POINTS][15], change = ZERO, U[3];
  double volume = 0;
  UNROLL for (int p = 0; p < POINTS; p++) {
    const vec full[4] = {F[p][0] + 1, F[p][1], F[p][2], F[p][3] + 1};
    volume_change(0, constants, full, J[p]);
    change += weight[p] * J[p][0], volume += weight[p];
  }
  change /= volume;
  on_mean(group, constants, &change, U);
  UNROLL for (int p = 0; p < POINTS; p++)
    UNROLL for (int c = 0; c < 4; c++) {
      slope[p][c] = weight[p] * J[p][1 + c];
      if (loaded) P[p][c] += U[1] * slope[p][c];
      UNROLL for (int d = 0; d <= c; d++)
        A[p][d][c] = A[p][c][d] += weight[p] * U[1] * J[p][5 + c * (c + 1) / 2 + d];
    }
  *coupling = U[2] / volume;
  return volume * U[0];
}

/* Add to a row's stress increments those of its change of volume. */
#define COUPLE(T, change_at_p) do { \
    vec sum_ = ZERO; \
    UNROLL for (int p = 0; p < POINTS; p++) sum_ += change_at_p; \
    sum_ *= coupling; \
    UNROLL for (int p = 0; p < POINTS; p++) \
      UNROLL for (int c = 0; c < 4; c++) T[p][c] += sum_ * slope[p][c]; \
  } while (0)
#else
#define COUPLE(T, change_at_p) (void)0
#endif

INLINE vec contract(const vec *a, const double *b) {
  return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]);
}

/* With no w, only the corner is computed. Unless it is loaded, the residual is left out. */
ROUTINE void element(const Plan *plan, const Task *task, const vec *q, const vec *w, int loaded,
                     vec *restrict update) {
  const int nodes = w ? (task->rest - BORDER) / 2 : 0;
  const int32_t *rows = plan->rows + task->rows;
  const double *weight = plan->tables + task->data;
  const double(*modal)[POINTS][4] = (const void *)(weight + POINTS);
  const double *gradient = weight + POINTS + MODAL * POINTS * 4;

  vec F[POINTS][4], P[POINTS][4], A[POINTS][4][4], energy = ZERO;
  UNROLL for (int p = 0; p < POINTS; p++)
    UNROLL for (int c = 0; c < 4; c++) {
      F[p][c] = q[c];
      UNROLL for (int j = 0; j < MODAL; j++) F[p][c] += q[4 + j] * modal[j][p][c];
    }
  for (int a = 0; a < nodes; a++)
    UNROLL for (int p = 0; p < POINTS; p++)
      UNROLL for (int c = 0; c < 4; c++)
        F[p][c] += w[rows[2 * a] + c / 2] * gradient[2 * (POINTS * a + p) + (c & 1)];
  for (int p = 0; p < POINTS; p++) {
    vec full[4] = {F[p][0] + 1, F[p][1], F[p][2], F[p][3] + 1}, out[15];
    material(task->child, plan->constants, full, out);
    energy += weight[p] * out[0];
    UNROLL for (int c = 0; c < 4; c++) {
      P[p][c] = (loaded ? weight[p] : 0.0) * out[1 + c];
      UNROLL for (int d = 0; d <= c; d++)
        A[p][c][d] = A[p][d][c] = weight[p] * out[5 + c * (c + 1) / 2 + d];
    }
  }
#if PRESSURE
  /* The last entry of q times the solid's growth. `swell` is that growth's derivative by F. */
  vec swell[POINTS][4], growth = ZERO;
  for (int p = 0; p < POINTS; p++) {
    vec full[4] = {F[p][0] + 1, F[p][1], F[p][2], F[p][3] + 1}, J[15];
    volume_change(0, plan->constants, full, J);
    growth += weight[p] * J[0];
    UNROLL for (int c = 0; c < 4; c++) {
      swell[p][c] = weight[p] * J[1 + c];
      if (loaded) P[p][c] += q[VARIABLES - 1] * swell[p][c];
      UNROLL for (int d = 0; d <= c; d++)
        A[p][d][c] = A[p][c][d] += weight[p] * q[VARIABLES - 1] * J[5 + c * (c + 1) / 2 + d];
    }
  }
  energy += q[VARIABLES - 1] * growth;
#endif
#if MEAN_VOLUME
  vec slope[POINTS][4], coupling;
  energy +=
      add_mean_volume(task->child, plan->constants, weight, F, loaded, P, A, slope, &coupling);
#endif

  vec T[POINTS][4];
  for (int i = 0; i < 2 * nodes; i++) {
    const double *g = gradient + 2 * POINTS * (i / 2);
    const int k = 2 * (i & 1);
    UNROLL for (int p = 0; p < POINTS; p++)
      UNROLL for (int c = 0; c < 4; c++)
        T[p][c] = A[p][k][c] * g[2 * p] + A[p][k + 1][c] * g[2 * p + 1];
    COUPLE(T, slope[p][k] * g[2 * p] + slope[p][k + 1] * g[2 * p + 1]);
    node_columns(update + row_start(i), T, gradient, i / 2 + 1);
    UNROLL for (int c = 0; c < 4; c++) update[row_start(2 * nodes + c) + i] = total(T, c);
  }
  for (int j = 0; j < BORDER; j++) {
    UNROLL for (int p = 0; p < POINTS; p++)
      UNROLL for (int c = 0; c < 4; c++) {
        if (j < 4 || j == VARIABLES) {
          T[p][c] = j < 4 ? A[p][j][c] : P[p][c];
          continue;
        }
        T[p][c] = ZERO;
        UNROLL for (int d = 0; d < 4; d++) T[p][c] += A[p][d][c] * modal[j - 4][p][d];
      }
    if (j < VARIABLES) COUPLE(T, j < 4 ? slope[p][j] : contract(slope[p], modal[j - 4][p]));
#if PRESSURE
    if (j == VARIABLES - 1) memcpy(T, swell, sizeof T);
#endif
    vec *row = update + row_start(2 * nodes + j);
    if (j >= 4) node_columns(row, T, gradient, nodes);
    row += 2 * nodes;
    UNROLL for (int c = 0; c < 4; c++)
      if (c <= j) row[c] = total(T, c);
    for (int k = 4; k <= j && k < VARIABLES; k++) {
      vec sum[4] = {ZERO, ZERO, ZERO, ZERO};
      UNROLL for (int p = 0; p < POINTS; p++)
        UNROLL for (int c = 0; c < 4; c++) sum[c] += T[p][c] * modal[k - 4][p][c];
      row[k] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }
    if (j == VARIABLES) row[j] = 2 * energy;
#if PRESSURE
    if (j == VARIABLES) row[j - 1] = growth;
#endif
  }
}
