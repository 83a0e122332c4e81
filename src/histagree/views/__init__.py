"""Results as people see them: text, notebooks, plots and reports."""
