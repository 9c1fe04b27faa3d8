"""The matrices B_j: BFGS, limited-memory BFGS, or the Hessians."""
