"""This module has a C interface only: see differences.pxd."""
