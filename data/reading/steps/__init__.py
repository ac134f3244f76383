"""Steps that a user takes on a table before `read_panel`: stack, add up, merge, difference, interpolate.

`data_table` has the public table and its methods. Each step has a module, and `rows` and `sums` hold what
they share. A step changes only rows that are data, and leaves the rest for `read_panel` to judge.
"""
