// Find the foot of a point on the wall that it has passed. This follows near.c.

enum { FOLD = 3 };  // how many points of its own chain, on either side, a point cannot touch
static const double ROUNDED = 100;  // the curvature, in hole spacings, of the wall falling away there
static const double DEEP = 0.15;  // in segments: a wall's polygon tells what lies this far behind it
// From powers of the place t in [0, 1] to twice the weights of the four points around a segment.
static const double SPLINE[4][4] = {{0, 2, 0, 0}, {-1, 0, 1, 0}, {2, -5, 4, -1}, {-1, 3, -3, 1}};

typedef struct { int64_t first, length, closed; } Chain;

// An open chain repeats its ends.
static inline int64_t along(Chain c, int64_t point, int64_t steps) {
  const int64_t i = point - c.first + steps, n = c.length;
  if (i >= 0 && i < n) return c.first + i;
  return c.first + (c.closed ? (i % n + n) % n : i < 0 ? 0 : n - 1);
}

static inline double clip(double a, double low, double high) { return least(most(a, low), high); }
static inline double norm(pair a) { return sqrt(dot(a, a)); }
static inline pair unit(pair a) { return a / (norm(a) + 1e-300); }

// Beside a corner, the nearest point may lie on the far face. This gives the nearest place.
static double start(const Walls *w, Chain c, const pair *x, int64_t point, int64_t other) {
  double place = other, best = INFINITY;
  int sharp = 0;
  for (int k = -STRIDE; k <= STRIDE; k++) sharp |= w->is_corner[along(c, other, k)];
  for (int k = -STRIDE; sharp && k <= STRIDE; k++) {
    const int64_t j = along(c, other, k), next = along(c, j, 1);
    const pair arm = x[point] - x[j], chord = x[next] - x[j];
    const double t = clip(dot(arm, chord) / (dot(chord, chord) + 1e-300), 0, 1 - 1e-9);
    const double gap = norm(arm - t * chord);
    if (gap < best && j != point && next != point) best = gap, place = j + t;
  }
  return place;
}

// Whether a point lay close behind its foot at rest, as across a film or a corner.
// Such walls are back to back, however the film has bent since.
static int through_solid(const Walls *w, int64_t point, int64_t foot, double t) {
  const pair *rest = (const pair *)w->rest, segment = ((const pair *)w->segments)[foot];
  const pair arm = rest[point] - rest[foot] - t * segment;
  return cross(unit(segment), arm) > norm(arm) / 2 + 1e-6 * w->size && norm(arm) < 2 * w->reach;
}

// Whether solid lies just outside a point, by how its own chain winds around there.
// A point can be behind a wall and still in the open, as beyond a thin finger.
static int is_covered(const Walls *w, Chain c, const pair *x, int64_t i) {
  const pair tangent = unit(unit(x[i] - x[along(c, i, -1)]) + unit(x[along(c, i, 1)] - x[i]));
  const pair probe = x[i] + 1e-3 * w->spacing[i] * (pair){tangent[1], -tangent[0]};
  double angle = 0;
  for (int64_t j = c.first; j < c.first + c.length; j++) {
    const pair a = x[j] - probe, b = x[w->next[j]] - probe;
    if (!c.closed) angle += atan2(cross(a, b), dot(a, b));
    else if ((a[1] > 0) != (b[1] > 0) && (cross(a, b) > 0) == (b[1] > 0))
      angle += b[1] > 0 ? 2 * M_PI : -2 * M_PI;
  }
  return angle > (w->is_hole[i] ? -M_PI : M_PI) * c.closed;
}

// Slide a point's foot along its chain by Newton's method. Say whether the point is behind it.
static int project(const Walls *w, Chain c, const pair *x, const double *turned, int64_t point,
                   int64_t other, int64_t state, Pair *out) {
  double place = start(w, c, x, point, other), t, step, square, curvature;
  int64_t ahead = (other = place) - point, *around = out->points + 1;
  if (c.closed) ahead = (ahead + c.length / 2 + c.length) % c.length - c.length / 2;
  // A foot keeps off the cusp of a fold, where it would come and go. A slit has no such bound.
  const int folds = !faces(w, 0, point, other);
  double first = folds && ahead > 0 ? other - ahead + FOLD : -INFINITY;
  double last = folds && ahead < 0 ? other - ahead - FOLD : INFINITY;
  // It also keeps off a corner, whose spline overshoots. The corner's own spring acts there.
  for (int k = 1 - 2 * STRIDE; k <= 2 * STRIDE && !w->is_corner[point]; k++)
    if (w->is_corner[along(c, other, k)]) {
      if (k > 0) last = least(last, other + k - 1);
      else first = most(first, other + k + 1);
    }
  if (first > last) return 0;
  place = clip(place, first, last);
  double low = place - 2 * STRIDE, high = place + 2 * STRIDE;
  pair arm, slope, bend;
  int held;
  for (int iteration = 0; iteration < 20; iteration++) {
    const double within = c.closed ? place : clip(place, c.first, c.first + c.length - 1);
    pair p[4] = {{0}};
    t = within - floor(within);
    for (int k = 0; k < 4; k++) {
      around[k] = along(c, floor(within), k - 1);
      for (int m = 0; m < 4; m++) p[m] += SPLINE[m][k] / 2 * x[around[k]];
    }
    arm = x[point] - (p[0] + t * (p[1] + t * (p[2] + t * p[3])));
    slope = p[1] + t * (2 * p[2] + 3 * t * p[3]), bend = 2 * p[2] + 6 * t * p[3];
    square = dot(slope, slope) + 1e-300, curvature = square - dot(arm, bend);
    step = dot(arm, slope) / most(curvature, 0.3 * square);
    if ((held = (place <= first && step < 0) || (place >= last && step > 0))) step = 0;
    // Between unevenly spaced points Newton's method overshoots, so the foot is bracketed.
    *(step > 0 ? &low : &high) = place;
    if (!(least(fabs(step), high - low) >= 1e-9)) break;
    // No move passes the bracket's middle, or the foot could bounce between its ends.
    const double longest = least((high - low) / 2, 1);
    place = clip(place + clip(step, -longest, longest), first, last);
  }
  const pair normal = (pair){slope[1], -slope[0]} / sqrt(square);
  const double depth = -dot(arm, normal) / w->size, aside = cross(normal, arm) / w->size;
  if (!(depth > 0 && fabs(step) < 1e-2 && norm(arm) < w->reach)) return 0;
  if (held ? depth <= ROUNDED * aside * aside / 2 : curvature <= 0.1 * square) return 0;
  // Around a corner, the spline's own tangent says which way the wall faces at the foot.
  const int64_t foot = around[1], side = along(c, point, -w->is_corner[point]);
  const pair chord = x[around[2]] - x[foot];
  const double turn = turned[foot] + atan2(cross(chord, slope), dot(chord, slope));
  // Beside a fold, walls cross at any angle.
  const int hollow = (w->headings[foot] - w->headings[point]) * (foot - point) < -1e-6;
  if (!faces(w, turn - turned[point], point, foot) && !faces(w, turn - turned[side], side, foot) &&
      !(hollow && llabs(foot - point) <= 3 * FOLD && !held))
    return 0;
  if (through_solid(w, point, foot, t)) return 0;
  if (dot(arm, arm) > DEEP * DEEP * square && !is_covered(w, c, x, point)) return 0;
  out->state = state, out->points[0] = point, out->place = t;
  *(pair *)out->inputs = arm / w->size, *(pair *)(out->inputs + 2) = slope / w->size;
  out->inputs[4] = held ? ROUNDED : -w->size * dot(bend, normal) / curvature, out->inputs[5] = 0;
  return 1;
}

// Pairs each point with the nearest that faces it, if that is close. Returns the list's end.
static Pair *search(const Walls *w, Chain chain, int64_t state, const pair *x, double *turned,
                    Pair *found) {
  const int64_t first = chain.first, end = first + chain.length;
  double longest = 0, widest = 0;
  for (int64_t i = first; i < end; i++) {
    const pair now = x[w->next[i]] - x[i], rest = ((const pair *)w->segments)[i];
    const double angle = atan2(cross(rest, now), dot(rest, now));
    // A fold turns right, by more than π once its sides overlap.
    const double expected = i > first ? turned[i - 1] - M_PI / 2 : angle;
    turned[i] = angle + 2 * M_PI * rint((expected - angle) / (2 * M_PI));
    longest = most(longest, dot(now, now)), widest = most(widest, w->spacing[i]);
  }
  const double far = w->reach + STRIDE * widest, pace = STRIDE * sqrt(longest);
  for (int64_t i = first; i < end; i++) {
    const int64_t before = (i > first ? i : end) - 1;
    int64_t best = -1;
    double square = far * far;
    for (int64_t j = first; j < end; j += STRIDE) {
      const double gap = dot(x[i] - x[j], x[i] - x[j]);
      if (gap > 9 * far * far) j += STRIDE * (int64_t)least((sqrt(gap) - far) / pace, end);
      if (gap >= square) continue;
      if (faces(w, turned[j] - turned[i], i, j) ||
          (w->is_corner[i] && faces(w, turned[j] - turned[before], before, j)))
        best = j, square = gap;
    }
    if (best < 0 || sqrt(square) >= w->reach + STRIDE * w->spacing[best]) continue;
    const pair along = x[w->next[best]] - x[best];
    if (cross(along, x[i] - x[best]) >= -0.7 * w->spacing[best] * sqrt(dot(along, along)))
      found += project(w, chain, x, turned, i, best, state, found);
  }
  return found;
}

// Lists the places at which a facet curls past its limit. Returns the list's end.
static Pair *curled(const Walls *w, Chain c, int64_t state, const pair *x, Pair *found) {
  for (int64_t i = c.first + 1; i < c.first + c.length; i++) {
    const int64_t next = w->next[i];
    const pair arm = (x[next] - x[i]) / w->size, slope = (x[next] - x[i - 1]) / (2 * w->size);
    if (next != i && dot(arm - slope, arm - slope) > w->limits[i] * w->limits[i] * dot(slope, slope))
      *found++ = (Pair){state, {next, i - 1, i, next, w->next[next]}, 0,
                        {arm[0], arm[1], slope[0], slope[1], 0, w->limits[i]}};
  }
  return found;
}

// Places the points, and searches the chains that may touch themselves. Returns the pairs' number.
int64_t find(const Walls *w, int64_t states, const double *arcs, double *points, double *turned,
             Pair *found) {
  const int64_t width = w->width;
  pair *x = (pair *)points;
  Pair *next = found;
  for (int64_t state = 0; state < states; state++) {
    const pair *nodes = (const pair *)arcs + state * w->facets * width;
    for (int64_t chain = 0; chain < w->chains; chain++) {
      const int64_t first = w->starts[chain], end = w->starts[chain + 1], sense = w->senses[chain];
      for (int64_t i = first; i < end; i++) {
        pair sum = {0, 0};
        for (int64_t k = 0; k < width; k++)
          sum += w->weights[i * width + k] * nodes[w->owners[i] * width + k];
        x[i] = sum;
      }
      double area;
      const Chain own = {first, end - first, sense != 0};
      const int open = is_star(x + first, end - first, &area) && sense < 0;
      if (isfinite(area)) next = curled(w, own, state, x, next);
      if (open || !isfinite(area)) continue;
      // The walls of a thin hole may pass each other whole, which reverses its sense.
      if (area * sense < 0 || meets_itself(x + first, end - first, sense != 0))
        next = search(w, own, state, x, turned, next);
    }
  }
  return next - found;
}

// Sums the springs that join the same facets, given their energies' derivatives by `Pair.inputs`.
// The search lists them along the walls, so like ones follow each other. Returns the sums' number.
int64_t sum(const Walls *w, int64_t count, const Pair *pairs, const double *gradients,
            const double *hessians, int64_t *keys, int64_t *firsts, double *forces, double *matrices) {
  const int64_t width = w->width, n = 6 * width;
  int64_t run = -1;
  for (int64_t s = 0; s < count; s++) {
    const int64_t *points = pairs[s].points, first = w->owners[points[1]];
    const int64_t key[4] = {pairs[s].state, w->owners[points[0]], first, w->following[first]};
    if (run < 0 || memcmp(key, keys + 4 * run, sizeof key)) {
      memcpy(keys + 4 * ++run, key, sizeof key), firsts[run] = s;
      memset(forces + run * n, 0, n * sizeof(double));
      memset(matrices + run * n * n, 0, n * n * sizeof(double));
    }
    // By the nodes of the three facets: the weights of the arm and of the slope.
    pair chain[3 * width];
    memset(chain, 0, sizeof chain);
    const double t = pairs[s].place;
    const pair powers[4] = {{-1, 0}, {-t, 1}, {-t * t, 2 * t}, {-t * t * t, 3 * t * t}};
    for (int k = 0; k < 5; k++) {
      pair weight = {!k, 0};
      for (int m = 0; k && m < 4; m++) weight += SPLINE[m][k - 1] / 2 * powers[m];
      const int64_t owner = w->owners[points[k - (k == 4)]];
      pair *nodes = chain + width * (!k ? 0 : owner == first ? 1 : 2);
      // A facet's start is the end of the one before, so the points around a foot lie on two.
      if (w->owners[points[k]] != owner) nodes[1] += weight / w->size;
      else for (int a = 0; a < width; a++) nodes[a] += w->weights[points[k] * width + a] * weight / w->size;
    }
    const pair *g = (const pair *)gradients + 2 * s, *h = (const pair *)hessians + 8 * s;
    for (int a = 0; a < 3 * width; a++) {
      if (!chain[a][0] && !chain[a][1]) continue;
      ((pair *)(forces + run * n))[a] += chain[a][0] * g[0] + chain[a][1] * g[1];
      for (int i = 0; i < 2; i++) {
        pair *row = (pair *)(matrices + (run * n + 2 * a + i) * n);
        const pair arm = chain[a][0] * h[2 * i] + chain[a][1] * h[4 + 2 * i];
        const pair slope = chain[a][0] * h[2 * i + 1] + chain[a][1] * h[5 + 2 * i];
        for (int b = 0; b < 3 * width; b++) row[b] += arm * chain[b][0] + slope * chain[b][1];
      }
    }
  }
  return run + 1;
}
