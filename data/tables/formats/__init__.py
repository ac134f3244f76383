"""The file formats that tables come in, each read into rows of cells."""
