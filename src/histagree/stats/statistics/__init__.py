"""The tests that a user can name, each a module with a `run`, and what some of them share."""
