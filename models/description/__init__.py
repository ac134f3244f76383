"""What a model is described with: its components, their sum, and the setting that terms are built in."""
