"""The tests of `means` and of `proportions`, which are compared bin by bin."""
