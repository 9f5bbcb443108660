/* What Python hands to frontal.c. Read by both the C compiler and cffi. */

typedef struct {
  int64_t pivots, height;
  int64_t rows;   /* offset into rows and targets */
  int64_t factor; /* offset into the factor */
  int64_t update; /* offset into the stack */
  int64_t child, sibling; /* the first of its children, and its parent's next, or -1 */
  int64_t leaves; /* past the last of its leaves */
} Front;

/* A small matrix. Its lower triangle lies by rows in one lane of the values. */
typedef struct {
  int64_t size, targets, values;
} Leaf;

typedef struct {
  int64_t count;
  const Front *fronts;
  const Leaf *leaves;
  const int32_t *rows;         /* a front's unknowns, in the order of elimination */
  const int32_t *targets;      /* where each lies in the parent */
  const int32_t *leaf_targets; /* the same for leaves, or -1 for none */
  double *values, *work, *stack, *factor;
  double *inverse; /* of the diagonal of L */
  /* Further square matrices, which may lie anywhere within the fronts. */
  int64_t extra_size;
  const int64_t *extra_rows;    /* their unknowns, or -1 */
  const int64_t *extra_columns; /* the places among those, in the order of elimination; then -1 */
  const double *extra_values;
  int32_t *positions; /* room for where each unknown lies in a front */
} Tree;

int lanes(void);
_Bool extras_fit(const Tree *tree);
int64_t factorise(const Tree *tree, int64_t enough);
void forward(const Tree *tree, double *x);
void backward(const Tree *tree, double *x);
