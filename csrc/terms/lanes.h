/* Elementary functions of many numbers at once. */
#ifndef NQ_LANES_H
#define NQ_LANES_H

#include <stddef.h>

/* The sine and the cosine of each angle, within two units in the last place. */
void nq_sincos(ptrdiff_t count, const double *angles, double *sines, double *cosines);

#endif
