"""The steps of `read_panel`, from the tables and the map to a panel."""
