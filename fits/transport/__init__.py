"""Transport maps: coordinates in which the posterior is nearly standard normal.

NUTS samples those coordinates, and the Laplace engine starts from their centre. The density in them is exact,
so a poor map costs only time.

    pilot           builds a description's transport by rounds of a `variational` fit; start here
    expansion       the point around which the likelihood is taken to be Gaussian
    choice          which of the two kinds of transport a model gets
    sequential      one component after another, each by a `whitening`; with `border` and `level`
    joint           all the coefficients by one Cholesky factor of their `system`
    composed        a user's PyMC model: a transport for each of our predictors in it, and their coupling
    hypers          maps that make the hyperparameters nearly normal
    modes           where a posterior may have other modes, and its parts if it has
"""
