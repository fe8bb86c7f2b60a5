"""What a result's risk and return are called, so that each says its period and whether a benchmark is subtracted."""

# A drawdown spans the whole history, so it is not per period.
_RISKS = {
    "variance": "variance per period",
    "semivariance": "semivariance per period",
    "mad": "MAD per period",
    "cvar": "CVaR per period",
    "max-drawdown": "maximum drawdown",
    "cdar": "CDaR",
}


def risk_label(measure: str, is_active: bool) -> str:
    """Such as "Active variance per period". A measure that is not known is plain risk."""
    name = _RISKS.get(measure, "risk per period")
    return f"Active {name}" if is_active else name[0].upper() + name[1:]


def risk_title(is_active: bool) -> str:
    """Over shares of the risk, which have no unit."""
    return "Active risk" if is_active else "Risk"


def return_label(is_active: bool) -> str:
    """For the expected return of one period."""
    return "Active return per period" if is_active else "Expected return per period"
