"""The compiled iteration: a primal-dual barrier method with a filter, on QDLDL."""
