"""Fit the members of a combined model, weigh them by backtest, and pool their forecasts."""
