"""The last step: from the table's rows to arrays over areas, periods and outcomes.

`assembly` has the steps. `layout` gives each row its cell, and each other module fills some of the arrays.
"""
