"""Questions put to the joint draws: totals, contrasts, ranks, hot spots and counterfactuals."""
