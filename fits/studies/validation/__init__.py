"""Out-of-sample tests: what each refit may see, the baseline, and the scores of their forecasts."""
