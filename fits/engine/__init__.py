"""What the two engines share: their interface, a run's settings, and the draws that they hand over."""
