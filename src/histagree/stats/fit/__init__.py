"""The goodness of fit of a binned likelihood, against the saturated model.

A model is written in `terms`. `prediction` turns its shared parameters θ into expected events,
`profile` fits the parameters γ of single bins, and `likelihood` joins them into the statistic.
`minimum` finds θ̂ and `covariance` its errors. `regions` gives each region's part of the
statistic, and `calibration` or `toys` the p-values. `goodness` takes these steps in turn.
"""
