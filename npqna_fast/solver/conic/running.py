"""Runs Clarabel once, in silence, within a deadline, and so that Ctrl-C is heard."""

from __future__ import annotations

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from .form import Posed

# From this many rows and entries a solve may take a while, and runs on another thread.
_LARGE = 2000
# Waiting is cut into such seconds, and ends the second number past a deadline.
_GLANCE, _GRACE = 0.2, 0.4
# A solve that can get no further counts if its residuals and its gap are below these.
_ENOUGH = {"reduced_tol_feas": 1e-7, "reduced_tol_gap_abs": 1e-6, "reduced_tol_gap_rel": 1e-6}


def run_clarabel(posed: Posed, deadline: float, tol: float, **options: Any) -> Any:
    """Return its solution, or None if the time ran out first."""
    settings, stop = clarabel.DefaultSettings(), threading.Event()
    chosen = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tol) | _ENOUGH | options
    chosen |= {"verbose": False, "time_limit": max(deadline - time.time(), 0.0)}
    # Threads would change the order of sums. A decomposed cone has inexact dual variables.
    chosen |= {"max_threads": 1, "chordal_decomposition_enable": False}
    for name, value in chosen.items():
        if hasattr(settings, name):
            setattr(settings, name, value)
    cones = [getattr(clarabel, name)(*sizes) for name, sizes in posed.cones if sizes != (0,)]
    square: Any = sparse.csc_matrix((len(posed.q),) * 2)

    def solve(stoppable: bool) -> Any:
        solver = clarabel.DefaultSolver(square, posed.q, posed.A, posed.b, cones, settings)
        if stoppable and hasattr(solver, "set_termination_callback"):
            solver.set_termination_callback(lambda _: stop.is_set())
        return solver.solve()

    if posed.A.nnz + np.size(posed.b) < _LARGE:
        return solve(False)
    helper = ThreadPoolExecutor(1, "Clarabel")
    try:
        future = helper.submit(solve, True)
        while (left := deadline + _GRACE - time.time()) > 0:
            try:
                return future.result(min(_GLANCE, left))
            except TimeoutError:
                continue
        return None
    finally:
        stop.set()
        helper.shutdown(wait=False)
