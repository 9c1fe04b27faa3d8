"""Algorithm 1 of the paper: successive QPs, a nonmonotone search and quasi-Newton updates."""
