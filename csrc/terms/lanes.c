#include "lanes.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

/* Below this, the number of quarter turns has at most 20 bits, and its products with the 33-bit
 * parts of π/2 are exact. */
#define LARGEST_ANGLE 1e6
/* Adding this rounds to a whole number, which is left in the low bits. */
#define ROUNDER 0x1.8p52

INLINE uint64_t bits_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE double number_of(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* It has no branch, so that the compiler takes several angles at once. Each lane rounds as a scalar
 * would, so the instruction set does not change the result. */
INLINE void turn(ptrdiff_t count, const double *restrict angles, double *restrict sines,
                 double *restrict cosines) {
    for (ptrdiff_t i = 0; i < count; i++) {
        double shifted = angles[i] * 0x1.45f306dc9c883p-1 + ROUNDER, k = shifted - ROUNDER;
        double r = angles[i] - k * 0x1.921fb544p0 - k * 0x1.0b4611a6p-34;
        r = r - k * 0x1.3198a2ep-69 - k * 0x1.b839a252049c1p-104;
        /* Taylor's series. For |r| ≤ π/4 the next terms are below 10⁻¹⁷. */
        double z = r * r, s = 1 / 355687428096000.0, c = 1 / 20922789888000.0;
        s = s * z - 1 / 1307674368000.0, c = c * z - 1 / 87178291200.0;
        s = s * z + 1 / 6227020800.0, c = c * z + 1 / 479001600.0;
        s = s * z - 1 / 39916800.0, c = c * z - 1 / 3628800.0;
        s = s * z + 1 / 362880.0, c = c * z + 1 / 40320.0;
        s = s * z - 1 / 5040.0, c = c * z - 1 / 720.0;
        s = s * z + 1 / 120.0, c = c * z + 1 / 24.0;
        s = s * z - 1 / 6.0, c = c * z - 0.5;
        uint64_t sine = bits_of(r + r * z * s), cosine = bits_of(1 + z * c);
        uint64_t quarter = bits_of(shifted), swap = (sine ^ cosine) & (0 - (quarter & 1));
        sines[i] = number_of(sine ^ swap ^ ((quarter & 2) << 62));
        cosines[i] = number_of(cosine ^ swap ^ (((quarter + 1) & 2) << 62));
    }
}

#if defined(__GNUC__) && defined(__x86_64__)
__attribute__((target("avx2"))) static void turn_avx2(ptrdiff_t count, const double *angles,
                                                      double *sines, double *cosines) {
    turn(count, angles, sines, cosines);
}
#define TURN(...) (__builtin_cpu_supports("avx2") ? turn_avx2(__VA_ARGS__) : turn(__VA_ARGS__))
#else
#define TURN turn
#endif

void nq_sincos(ptrdiff_t count, const double *angles, double *sines, double *cosines) {
    TURN(count, angles, sines, cosines);
    for (ptrdiff_t i = 0; i < count; i++) {
        if (!(fabs(angles[i]) < LARGEST_ANGLE)) {
            sines[i] = sin(angles[i]);
            cosines[i] = cos(angles[i]);
        }
    }
}
