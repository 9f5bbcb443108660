/* The deformation, stresses and stiffness at one element's points. The energies come from UFL. */
#define ENTRIES (DIM * DIM)
#define INPUTS (ENTRIES + GIVEN) /* F, then the given entries of q */
/* A function of n inputs gives its value, its gradient, and its Hessian's lower triangle. */
#define OUTPUTS(n) (1 + (n) + (n) * ((n) + 1) / 2)
#define SECOND(out, n, c, d) out[1 + (n) + (c) * ((c) + 1) / 2 + (d)]
#define EACH_GIVEN(k) UNROLL for (int k = 0; k < GIVEN; k++)
#define EACH_ENTRY(c) UNROLL for (int c = 0; c < ENTRIES; c++)
#if POINTS <= 6
#define EACH_POINT(p) UNROLL for (int p = 0; p < POINTS; p++)
#else
#define EACH_POINT(p) for (int p = 0; p < POINTS; p++)
#endif

typedef vec Tensors[POINTS][ENTRIES];

/* All are weighted for quadrature. The stiffness of the energy on the element's mean J also couples
   the points: by `coupling` times the outer product of `swell`, the derivative of its volume. */
typedef struct {
  Tensors P, swell;
  vec A[POINTS][ENTRIES][ENTRIES], energy, coupling;
  vec density[POINTS], excess[POINTS]; /* of the energy, and of J over its mean, if SHAPING */
  struct {
    Tensors P;                     /* its derivative by a given entry */
    vec slope, curvature[GIVEN + 1]; /* the energy's, by that and by the given ones up to it */
  } given[GIVEN + 1];              /* C has no empty arrays */
} Stresses;

/* Add the gradient of a nodal field. */
INLINE void add_gradient(Tensors F, const vec *w, const int32_t *rows, const number *gradient,
                         int nodes) {
  for (int a = 0; a < nodes; a++)
    EACH_POINT(p) EACH_ENTRY(c)
      F[p][c] += w[rows[DIM * a] + c / DIM] * gradient[DIM * (POINTS * a + p) + c % DIM];
}

/* F comes as F - I. Unless `loaded`, P is left zero; unless `stiff`, a constant, A is not set. */
INLINE void stresses(Stresses *restrict s, Tensors F, const number *weight, int64_t group,
                     const double *constants, const vec *given, int loaded, const int stiff) {
  vec in[INPUTS + 1], U[OUTPUTS(1 + GIVEN)] = {ZERO}, offset = ZERO;
  number volume = {0};
  s->energy = ZERO;
  EACH_POINT(p) UNROLL for (int i = 0; i < DIM; i++) F[p][i * (DIM + 1)] += 1;
#if MEAN_VOLUME
  in[0] = ZERO;
  EACH_POINT(p) {
    vec out[OUTPUTS(ENTRIES)];
    volume_change(0, constants, F[p], out);
    in[0] += weight[p] * out[0], volume += weight[p];
    EACH_ENTRY(c) s->swell[p][c] = weight[p] * out[1 + c];
    if (SHAPING) s->excess[p] = out[0];
  }
  in[0] /= volume;
  if (SHAPING) EACH_POINT(p) s->excess[p] = weight[p] * (s->excess[p] - in[0]);
  EACH_GIVEN(k) in[1 + k] = given[k];
  on_mean(group, constants, in, U);
  offset = U[0] - U[1] * in[0];
  s->energy = volume * offset, s->coupling = SECOND(U, 1 + GIVEN, 0, 0) / volume;
#endif
  EACH_GIVEN(k) {
    in[ENTRIES + k] = given[k], s->given[k].slope = volume * U[2 + k];
    for (int l = 0; l <= k; l++)
      s->given[k].curvature[l] = volume * SECOND(U, 1 + GIVEN, 1 + k, 1 + l);
  }
  in[INPUTS] = U[1];
  for (int p = 0; p < POINTS; p++) {
    vec out[OUTPUTS(INPUTS)];
    EACH_ENTRY(c) in[c] = F[p][c];
    material(group, constants, in, out);
    s->energy += weight[p] * out[0];
    if (SHAPING) s->density[p] = weight[p] * (out[0] + offset);
    EACH_ENTRY(c) {
      s->P[p][c] = (double)loaded * weight[p] * out[1 + c];
      UNROLL for (int d = 0; d <= c; d++)
        if (stiff) s->A[p][c][d] = s->A[p][d][c] = weight[p] * SECOND(out, INPUTS, c, d);
    }
    if (VARIABLES) EACH_GIVEN(k) {
      s->given[k].slope += weight[p] * out[1 + ENTRIES + k];
      for (int l = 0; l <= k; l++)
        s->given[k].curvature[l] += weight[p] * SECOND(out, INPUTS, ENTRIES + k, ENTRIES + l);
      EACH_ENTRY(c) {
        s->given[k].P[p][c] = weight[p] * SECOND(out, INPUTS, ENTRIES + k, c);
        if (MEAN_VOLUME) s->given[k].P[p][c] += SECOND(U, 1 + GIVEN, 1 + k, 0) * s->swell[p][c];
      }
    }
  }
}
