"""Sources of the vectors that the suite searches."""
