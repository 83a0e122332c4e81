"""The steps from inputs to a result, which one comparison and a batch both take.

1. `options` checks what the user asked for.
2. `lineup` adapts and aligns the inputs, and cuts out the `selection` of bins.
3. `prepare` reads their `contents`, chooses the `weighting`, and turns systematics into `shifts`.
4. `evaluate` runs the kernel, on many at once, and makes results with `diagnostics`.
"""
