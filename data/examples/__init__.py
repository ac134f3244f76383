"""The example data: two simulated countries, and real data that is downloaded on first use."""
