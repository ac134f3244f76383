"""Transport maps: coordinates in which the posterior is nearly standard normal.

NUTS samples those coordinates, and the Laplace engine starts from their centre. The density in them is exact,
so a poor map costs only time.

    pilot           the variational fit that builds a transport; start here
    expansion       the point around which the likelihood is taken to be Gaussian
    choice          which of the two kinds of transport a model gets
    sequential      one component after another, each by a `whitening`; with `border` and `level`
    joint           all the coefficients by one Cholesky factor of their `system`
    hypers          maps that make the hyperparameters nearly normal
    modes           where a posterior may have other modes, and its parts if it has
"""
