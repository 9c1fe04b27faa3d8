/* Sines and cosines, one at a time or in vector lanes, with the same bits on every machine. */
#ifndef NQ_LANES_H
#define NQ_LANES_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define NQ_TURN_INLINE static inline __attribute__((always_inline))
#else
#define NQ_TURN_INLINE static inline
#endif

/* Below this, the number of quarter turns has at most 20 bits, and its products with the 33-bit
 * parts of π/2 are exact. */
#define NQ_LARGEST_ANGLE 1e6

NQ_TURN_INLINE uint64_t nq_bits_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

NQ_TURN_INLINE double nq_number_of(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* For angles below the largest. It has no branch, so that the compiler can take several at once. */
NQ_TURN_INLINE void nq_turn(double angle, double *sine, double *cosine) {
    /* Adding 1.5·2⁵² rounds to a whole number, which is left in the low bits. */
    double shifted = angle * 0x1.45f306dc9c883p-1 + 0x1.8p52, k = shifted - 0x1.8p52;
    /* angle − k·π/2 = r + rest, where the rest is what the subtractions rounded off. */
    double first = angle - k * 0x1.921fb544p0, part = k * 0x1.0b4611a6p-34, second = first - part;
    double rest = first - second - part - k * 0x1.3198a2ep-69, r = second + rest;
    rest = second - r + rest - k * 0x1.b839a252049c1p-104;
    /* Taylor's series, in pairs of terms. For |r| ≤ π/4 the next are below 10⁻¹⁷. */
    double z = r * r, z2 = z * z, z4 = z2 * z2, half = z / 2, near = 1 - half;
    double s = z * (1 / 120.0) - 1 / 6.0 + z2 * (z * (1 / 362880.0) - 1 / 5040.0) +
               z4 * (z * (1 / 6227020800.0) - 1 / 39916800.0 +
                     z2 * (z * (1 / 355687428096000.0) - 1 / 1307674368000.0));
    double c = 1 / 24.0 - z * (1 / 720.0) + z2 * (1 / 40320.0 - z * (1 / 3628800.0)) +
               z4 * (1 / 479001600.0 - z * (1 / 87178291200.0) + z2 * (1 / 20922789888000.0));
    uint64_t odd = nq_bits_of(r + (r * z * s + rest * near));
    uint64_t even = nq_bits_of(near + (1 - near - half + (z2 * c - r * rest)));
    uint64_t quarter = nq_bits_of(shifted), swap = (odd ^ even) & (0 - (quarter & 1));
    *sine = nq_number_of(odd ^ swap ^ ((quarter & 2) << 62));
    *cosine = nq_number_of(even ^ swap ^ (((quarter + 1) & 2) << 62));
}

/* Both are within one unit in the last place. */
NQ_TURN_INLINE void nq_sincos_one(double angle, double *sine, double *cosine) {
    if (fabs(angle) < NQ_LARGEST_ANGLE) {
        nq_turn(angle, sine, cosine);
    } else {
        *sine = sin(angle);
        *cosine = cos(angle);
    }
}

/* The same for each angle. The three arrays must not overlap. */
void nq_sincos(ptrdiff_t count, const double *angles, double *sines, double *cosines);

#endif
