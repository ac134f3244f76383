"""How counts arise from the predictor: likelihoods, suppression and under-reporting."""
