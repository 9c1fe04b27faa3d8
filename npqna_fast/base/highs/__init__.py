"""Linear and mixed-integer programs by HiGHS, in units that suit its absolute tolerances."""
