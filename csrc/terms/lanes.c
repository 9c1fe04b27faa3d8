#include "lanes.h"

/* Each lane rounds as a scalar would, so the instruction set does not change the result. */
NQ_TURN_INLINE void turn_all(ptrdiff_t count, const double *restrict angles, double *restrict sines,
                             double *restrict cosines) {
    for (ptrdiff_t i = 0; i < count; i++) nq_turn(angles[i], sines + i, cosines + i);
}

#if defined(__GNUC__) && defined(__x86_64__)
__attribute__((target("avx2"))) static void turn_avx2(ptrdiff_t count, const double *angles,
                                                      double *sines, double *cosines) {
    turn_all(count, angles, sines, cosines);
}
__attribute__((target("avx512f"))) static void turn_avx512(ptrdiff_t count, const double *angles,
                                                           double *sines, double *cosines) {
    turn_all(count, angles, sines, cosines);
}
#define TURN(...)                                                   \
    (__builtin_cpu_supports("avx512f") ? turn_avx512(__VA_ARGS__)   \
     : __builtin_cpu_supports("avx2")  ? turn_avx2(__VA_ARGS__)     \
                                       : turn_all(__VA_ARGS__))
#else
#define TURN turn_all
#endif

void nq_sincos(ptrdiff_t count, const double *angles, double *sines, double *cosines) {
    TURN(count, angles, sines, cosines);
    for (ptrdiff_t i = 0; i < count; i++) {
        if (!(fabs(angles[i]) < NQ_LARGEST_ANGLE)) nq_sincos_one(angles[i], sines + i, cosines + i);
    }
}
