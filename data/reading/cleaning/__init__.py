"""The first step: from the file of counts to rows that each have an area of the map and a period.

`count_table` has the steps. It leaves the areas to `area_rows`, and the periods to `time_columns`.
`tallies` counts the cases that each step leaves out.
"""
