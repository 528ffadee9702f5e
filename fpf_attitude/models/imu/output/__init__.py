"""From the belief to the attitude and the covariance that are published."""
