"""This module has a C interface only: see blas.pxd."""
