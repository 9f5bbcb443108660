// Which chains may touch themselves, and which walls face each other. Most are ruled out at once.
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef double pair __attribute__((vector_size(16), aligned(8)));
typedef struct { pair low, high; } Box;

// Two walls face each other if the chain between them turns right by π, give or take this angle.
// Walls that are back to back, as at a wedge, have a turn to the left between them.
static const double FACING = 1.4;
enum { BLOCK = 8 };  // segments in a box
static const double MARGIN = 0.25;  // in segments: how far a spline may stray from its polygon

static inline double cross(pair a, pair b) { return a[0] * b[1] - a[1] * b[0]; }
static inline double dot(pair a, pair b) { return a[0] * b[0] + a[1] * b[1]; }
static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }

// Twice the area within a loop; and whether it is a hole that is seen whole from its centre.
static int is_star(const pair *x, int64_t n, double *area) {
  pair centre = {0, 0};
  for (int64_t i = 0; i < n; i++) centre += x[i];
  centre /= (double)n;
  double sum = 0, worst = -INFINITY;
  for (int64_t i = 0, before = n - 1; i < n; before = i++) {
    const double turn = cross(x[before] - centre, x[i] - centre);
    sum += turn, worst = most(turn, worst);
  }
  *area = sum;
  return sum < 0 && worst < 0.02 * sum / n;
}

static inline double squared_gap(pair point, pair start, pair along) {
  const pair arm = point - start;
  const pair gap = arm - along * most(0, least(1, dot(arm, along) / dot(along, along)));
  return dot(gap, gap);
}

// Whether the segments from a to b and from c to d cross, or nearly do.
static inline int meet(pair a, pair b, pair c, pair d) {
  const pair u = b - a, v = d - c, apart = a + b - c - d;
  const double longer = most(dot(u, u), dot(v, v));
  if (dot(apart, apart) > 4 * (1 + MARGIN) * (1 + MARGIN) * longer) return 0;
  if (cross(u, c - a) * cross(u, d - a) < 0 && cross(v, a - c) * cross(v, b - c) < 0) return 1;
  const double gap = least(least(squared_gap(a, c, v), squared_gap(b, c, v)),
                           least(squared_gap(c, a, u), squared_gap(d, a, u)));
  return gap < MARGIN * MARGIN * longer;
}

// Whether two of a chain's segments meet that are no neighbours.
static int meets_itself(const pair *x, int64_t n, int closed) {
  const int64_t segments = n - !closed, count = (segments + BLOCK - 1) / BLOCK;
  Box boxes[count + 1];
#define END(i) x[(i) + 1 < n ? (i) + 1 : 0]
#define EACH(i, block) (int64_t i = block * BLOCK; i < (block + 1) * BLOCK && i < segments; i++)
  for (int64_t p = 0; p < count; p++) {
    Box box = {x[p * BLOCK], x[p * BLOCK]};
    double longest = 0;
    for EACH(i, p) {
      longest = most(longest, dot(END(i) - x[i], END(i) - x[i]));
      for (int k = 0; k < 2; k++)
        box.low[k] = least(box.low[k], END(i)[k]), box.high[k] = most(box.high[k], END(i)[k]);
    }
    boxes[p] = (Box){box.low - MARGIN * sqrt(longest), box.high + MARGIN * sqrt(longest)};
    for (int64_t q = 0; q <= p; q++) {
      const pair above = boxes[p].low - boxes[q].high, below = boxes[q].low - boxes[p].high;
      if (most(most(above[0], above[1]), most(below[0], below[1])) > 0) continue;
      for EACH(i, p)
        for EACH(j, q)
          if (i - j > 1 && i - j < n - 1 && meet(x[i], END(i), x[j], END(j))) return 1;
    }
  }
  return 0;
}

static inline int turns_back(double turn, int is_hole) {
  // Around the outside, the way back may be the one that turns right.
  return fabs((turn > 2 * M_PI && !is_hole ? 2 * M_PI - turn : turn) + M_PI) < FACING;
}

// Whether walls face each other, given how much further the second has turned.
static inline int faces(const Walls *w, double turned, int64_t point, int64_t other) {
  const double sense = other > point ? 1 : -1;
  const double at_rest = sense * (w->headings[other] - w->headings[point]);
  const double now = at_rest + sense * turned;
  // A hole's walls may pass each other whole, or make a loop at its tip. That reverses the turn.
  const int hollow = turns_back(at_rest, w->is_hole[point]) || (at_rest > -M_PI && at_rest < -1e-6);
  const int across = fabs(now - 2 * M_PI * rint(now / (2 * M_PI))) > M_PI - FACING;
  return turns_back(now, w->is_hole[point]) || (hollow && across);
}
