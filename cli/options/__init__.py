"""What goes into a command: the parser, its flags, and the panel and model that they name."""
