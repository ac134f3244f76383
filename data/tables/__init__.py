"""Tables as people write them: encodings, numerals, labels, periods, and the place of each row."""
