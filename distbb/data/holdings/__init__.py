"""Portfolios that the user brings: weights, values, shares or tax lots, as funds and brokers list them."""
