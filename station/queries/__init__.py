"""Questions about stored results, which the commands and the dashboard both ask."""
