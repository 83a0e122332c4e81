"""Results as people see them, and as they are stored.

What is said: `summary` of a comparison, with the scan's `findings`; `verdict` on a report, with
the `remarks` on it and its `failing_runs`; `fit_summary`; `yield_tables`; `hints` at the cause of a
difference. `numbers` writes each number in them.

How it is laid out: `text`, `notebook`, `latex` and `junit`.

What is drawn: `picture` describes it. `plots` paints it through `figures`, and `html` through
`page`. `titles` reads the markup of users' titles, and `extras` names a package that is missing.

What is stored: `stored` for a comparison, `json_files` for a report or a fit, and `hists`, whose
annotated copies are of `hist_class`.
"""
