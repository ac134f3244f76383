"""From the tables and the map to a panel. Start at `read_panel`, which calls the steps in order.

1. `arguments` checks what the user asked for.
2. `cleaning` keeps the rows of counts that are data, and finds their areas and periods.
3. `joining` adds the columns of other tables.
4. `steps` has what a user may do to a table first, such as merging areas, and hands such tables over.
5. `arrays` puts the rows on the grid, and works out the expected counts.

Each imports only from those before it. `in_steps` calls the steps and then `read_panel`, for the command and
for study files.
"""
