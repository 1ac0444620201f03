"""One base with fit, transform, reduce and score, and one short module for each estimator."""
