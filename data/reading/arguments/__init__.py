"""The arguments of `read_panel`, checked and in the form that its steps use."""
