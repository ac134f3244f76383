"""The text of terms: parsing it, naming each term, and what its arguments stand for."""
