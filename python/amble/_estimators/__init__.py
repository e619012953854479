"""A file per estimator, and what they share."""
