# csrc/linalg/metric.h and csrc/qp/qp.h, where each field is explained.

from libc.stdint cimport int64_t

from ..base.dense cimport nq_arena


cdef extern from "qp/qp.h" nogil:
    ctypedef void (*nq_potrf)(char* uplo, int* n, double* a, int* lda, int* info) noexcept nogil
    enum: NQ_LAPACK_ORDER

    ctypedef struct nq_metric:
        int n, m, memory, stride, rank, count, factored, gram_age
        nq_potrf potrf
        double* shift
        const double** matrix
        double* basis
        int* pairs
        double* terms
        double* weights
        double sigma, gain
        const double* mixed
        int* free
        double* factor

    void nq_metric_layout(nq_metric* M, nq_arena* arena)
    void nq_metric_product(const nq_metric* M, int j, const double* v, double* out)
    void nq_metric_mix(nq_metric* M)
    double nq_metric_diagonal(const nq_metric* M, int i)
    void nq_metric_whiten(const nq_metric* M, double* v)
    void nq_metric_unwhiten(const nq_metric* M, double* v)

    ctypedef enum nq_outcome:
        NQ_SOLVED
        NQ_UNFINISHED
        NQ_INFEASIBLE
        NQ_ABORTED

    ctypedef struct nq_rows:
        int count
        const int* first
        const double* breakpoint
        const int64_t* row_start
        const int* column
        const double* entry

    ctypedef struct nq_hooks:
        void* context
        int (*cut)(void* context, int c, const double* z, double* value,
                   double* subgradient) except -1 nogil
        int (*poll)(void* context) except -1 nogil
        int (*solve_sparse)(void* context) except -1 nogil

    ctypedef struct nq_qp:
        int n, m, most_epigraphs, most_columns, scalarised, active_count, epigraphs
        int small, fresh, crossings
        nq_rows rows
        nq_metric* metric
        nq_hooks hooks
        double* jump
        double* left_slope
        char* has_cuts
        double* gap
        double* gradient
        double* base
        double* centre
        int* segment
        signed char* active
        double* multiplier
        int* active_rows
        double* slope
        int* owner
        int* present
        double* lambda_ "lambda"
        double* cut
        double* cut_point
        double* cut_offset
        double* d
        double* value
        double* weights
        double t, proximity
        long long solves
        double* lambda_goal
        double* multiplier_goal
        double* epigraph_gradient
        double* epigraph_constant
        double* Q
        double* R
        double* u
        double* nu
        const double* x

    void nq_qp_layout(nq_qp* q, nq_arena* arena)
    nq_outcome nq_qp_start(nq_qp* q, const double* x)
    nq_outcome nq_qp_move(nq_qp* q, const double* x)
    nq_outcome nq_qp_complete(nq_qp* q)
    void nq_qp_prune(nq_qp* q)
    void nq_qp_rebuild(nq_qp* q)
    void nq_qp_remeasure(nq_qp* q)
    nq_outcome nq_qp_renew_cuts(nq_qp* q, const double* x)
    double nq_qp_certify(const nq_qp* q, const double* gradient, double* residual)
    nq_outcome nq_qp_evaluate(nq_qp* q)
    bint nq_qp_is_sound(const nq_qp* q)
    void nq_qp_guess(nq_qp* q)
    nq_outcome nq_qp_solve(nq_qp* q, long long budget)


cdef extern from "qp/small.h" nogil:
    enum:
        NQ_SMALL_ORDER
        NQ_SMALL_OBJECTIVES
        NQ_MOST_CROSSINGS

    void nq_small_prepare(nq_qp* q)
    void nq_small_start(nq_qp* q, const double* x)
    Py_ssize_t nq_small_saved_size(const nq_qp* q)
    void nq_small_save(const nq_qp* q, double* saved)
    void nq_small_start_from(nq_qp* q, const double* saved, const double* x)
    void nq_small_move(nq_qp* q, const double* x)
    double nq_small_certify(const nq_qp* q, const double* gradient, double* residual)
    nq_outcome nq_small_solve(nq_qp* q, long long budget)
    void nq_small_products(const nq_qp* q, const double* v, double* out)
    double nq_small_step(const nq_qp* q, const double* v)


cdef extern from "qp/working_set.h" nogil:
    double row_dot(const nq_qp* q, int row, const double* v)
    void row_add(const nq_qp* q, int row, double alpha, double* v)
