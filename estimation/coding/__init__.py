"""Ways to send less than a reading's 64 bits, and still know the estimate's true covariance. See docs/bandwidth.md."""
