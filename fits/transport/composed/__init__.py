"""The transport of a user's PyMC model: our predictors, and a remainder that PyTensor compiles.

    log p = sum over predictors of  log p(their variables)  +  f(v)

The vector v holds each predictor's cells and the user's own variables. Around an expansion point f is taken
to be quadratic, ``g'(v - v0) - (v - v0)'H (v - v0) / 2``. Each predictor then gets its usual transport, with
its block of H as working weights, and a score that follows the variables before it. The density is exact.

    pilot       finds the expansion point and chooses the transports; start here
    start       the first guess, without random effects
    layout      where each variable is in v, and in the transport's coordinates
    hessian     the sparse H, from differences of the gradient
    expansion   the Gaussian approximation, one block after another
    transport   the density of the coordinates
    modes       a search for other modes
"""
