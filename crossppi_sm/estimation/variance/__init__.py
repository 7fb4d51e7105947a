"""The variance of a solution, the lambda that makes it least, and the intervals that follow."""
