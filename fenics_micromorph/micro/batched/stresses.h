/* The deformation, stresses and stiffness at one element's points. The energies come from UFL. */
#define ENTRIES (DIM * DIM)
#define OUTPUTS (1 + ENTRIES + ENTRIES * (ENTRIES + 1) / 2)
#define SECOND(out, c, d) out[1 + ENTRIES + (c) * ((c) + 1) / 2 + (d)]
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
  vec A[POINTS][ENTRIES][ENTRIES], energy, growth, coupling;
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
                     const double *constants, vec pressure, int loaded, const int stiff) {
  s->energy = s->growth = ZERO;
  EACH_POINT(p) UNROLL for (int i = 0; i < DIM; i++) F[p][i * (DIM + 1)] += 1;
#if PRESSURE || MEAN_VOLUME
  number volume = {0};
  EACH_POINT(p) {
    vec out[OUTPUTS];
    volume_change(0, constants, F[p], out);
    s->growth += weight[p] * out[0], volume += weight[p];
    EACH_ENTRY(c) s->swell[p][c] = weight[p] * out[1 + c];
  }
#endif
#if MEAN_VOLUME
  vec mean = s->growth / volume, U[3];
  on_mean(group, constants, &mean, U);
  s->energy = volume * (U[0] - U[1] * mean), pressure += U[1], s->coupling = U[2] / volume;
#endif
  for (int p = 0; p < POINTS; p++) {
    vec in[ENTRIES + 1], out[OUTPUTS];
    EACH_ENTRY(c) in[c] = F[p][c];
    in[ENTRIES] = pressure;
    material(group, constants, in, out);
    s->energy += weight[p] * out[0];
    EACH_ENTRY(c) {
      s->P[p][c] = (double)loaded * weight[p] * out[1 + c];
      UNROLL for (int d = 0; d <= c; d++)
        if (stiff) s->A[p][c][d] = s->A[p][d][c] = weight[p] * SECOND(out, c, d);
    }
  }
}
