"""The second step: populations and covariates from other tables, as columns of the table of counts.

`other_tables` has the steps. `lookup` finds each cell's row, and `line_lists` adds up cases into cells.
"""
