"""Judging a run by how much good runs vary. `docs/methods/baseline.md` derives it.

A baseline has no test of its own. It hands a kernel a prediction and its uncertainties, and checks
the kernel's p-values on the good runs. Read the modules in this order:

- `runs` holds one histogram of many runs, and says how much statistical noise each should have.
- `variation` fits the components along which good runs vary, and the noise that is left.
- `tail` turns the formula's p-value into one that good runs bear out, and finds the bad runs.
- `learning` leaves each run out in turn.
- `recent` walks through the runs in their order instead.
- `outcome` is the test of a run, and says how it differs.
- `together` only saves calls of the kernel.

`constants` has every number that was chosen.
"""
