"""The summands of log risk. A factory's options and the text of ``terms=`` are built by one mechanism.

Start at `building`. `shorthand` says which term each option stands for, and `kinds` has a module for each
kind. On its way, a term such as ``icar(area) * rw1(time, by=outcome)`` is in turn

    Request      its parsed text and its name                                          `request`
    Scope        its outcomes, its ``times``, and its copies, one for each ``by``      `placing.scope`
    Shape        for each side, a sum of Gaussian `Block`s, from a kind given a `Use`  `shape`, `use`
    Structure    one copy, as a sum of Kronecker products of blocks, the `Part`s       `products`
    Placed       all the copies, as the effects and components that engines read       `placing`
"""
