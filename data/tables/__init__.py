"""From a file to a table of the wanted columns: formats, headings, numerals and totals."""
