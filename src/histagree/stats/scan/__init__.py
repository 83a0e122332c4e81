"""The scan: one test that looks at every scale, and says where. `docs/methods/scan.md` derives it.

`kernels` starts it. Read the modules in this order:

- `excess` describes the bins of each kind of input by an `Excess`. No later step knows the kinds.
- `boxes` lays out the windows, and adds up their bins.
- `local` gives one window, or one trend, the p-value that it would have alone.
- `every_scale` makes one p-value of them all, by their harmonic mean. That is ``test="scan"``.
- `locating` says which windows stand out, and how large a trend is.
- `bump_hunt` takes the least likely window instead, and allows for the look-elsewhere effect.

`outcome` has what the two tests share, and `constants` every number that was chosen.
"""
