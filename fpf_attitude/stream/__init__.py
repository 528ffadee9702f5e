"""The compiled side of the estimator: time, validity, and the loop over samples."""
