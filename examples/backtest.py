"""Each quarter, hold the calmest six stocks of the past two years, with at most four trades."""

from pathlib import Path

import pandas as pd
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import LedoitWolf
from skfolio.prior import EmpiricalPrior

from distbb.skfolio import Optimizer

prices = pd.read_csv(Path(__file__).with_name("prices.csv"), index_col="date", parse_dates=True)
returns = prices.pct_change().dropna()

model = Optimizer(prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf()), max_assets=6, max_trades=4)
backtest = cross_val_predict(model, returns, cv=WalkForward(train_size=104, test_size=13))

weekly = backtest.returns_df
volatility = weekly.std() * 52**0.5
sharpe_ratio = weekly.mean() * 52 / volatility
print(backtest.composition.round(2))
print(f"Out of sample: volatility {volatility:.1%}, Sharpe ratio {sharpe_ratio:.2f}")
