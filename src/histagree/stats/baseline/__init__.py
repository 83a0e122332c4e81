"""Judging a run by how much good runs vary. `docs/methods/baseline.md` derives it.

A baseline hands a kernel a prediction and its uncertainties, sets a few small tests beside it, and
checks all their p-values on the good runs. Read the modules in this order:

- `runs` holds one histogram of many runs, and says how much statistical noise each should have.
- `variation` fits the components along which good runs vary, and the noise that is left.
- `single_bins` measures how far each bin of good runs goes, without a model.
- `model` scores a run by both, and leaves each run out in turn.
- `tail` turns the formula's p-value into one that good runs bear out.
- `bad_runs` finds the runs that must not be learnt from.
- `learning` puts these together, and shares the false alarms among the tests.
- `recent` walks through the runs in their order instead.
- `outcome` is the test of a run, and says how it differs.
- `together` only saves calls of the kernel.

`constants` has every number that was chosen.
"""
