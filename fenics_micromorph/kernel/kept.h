/* How L is kept for solving.

   A cell's energy, stress and tangent come from the factorisation alone. Its substitution only
   predicts w, so L is kept for it in single precision, which halves the traffic beyond the cache.
   A block's solves also place the critical load, and are exact. */

#if !VARIABLES
typedef vec kept_vec;
#define KEPT(x) (x)
#else
typedef float kept_vec __attribute__((vector_size(4 * LANES)));
#define KEPT(x) __builtin_convertvector(x, kept_vec)
#endif

/* A specimen's factors overflow the cache, and a store to them would wait. */
#define SOON_KEPT(place) (VARIABLES ? (void)0 : __builtin_prefetch((place) + 256, 1))

/* Where a front keeps the pair of columns from k on, by row and column. */
INLINE int64_t kept_pair(int64_t k, int64_t height) { return k * (height - k / 2 - 1); }
