"""The kinds of term, a module for each. A kind gives the `Shape` of one copy."""
