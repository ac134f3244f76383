"""The results of a PyMC model that has the user's own code.

The first predictor is summarised as a factory's model is. To that are added:

    scores      criteria from the user's observed variables
    summary     the user's variables, the further predictors, and what is left out
    stored      where a fit keeps those
    trace       all draws under the names that they have in the model
"""
