"""Brute force, sharing nothing with the product: try every side, fee step and lot of every asset, and solve the rest.

What is left of each choice is convex. It goes to SciPy: to `linprog` for a feasible point, then to SLSQP.
"""

import itertools

import numpy as np
from scipy.optimize import linprog, minimize

from tests.oracle import Account, dense, loss, realised, risk, violations


def best_loss(problem):
    """The least loss of any portfolio, or inf if there is none. For up to about eight assets."""
    best, problem = np.inf, Account(problem)
    for choice in itertools.product(*(_ranges(problem, asset) for asset in range(problem.size))):
        low, high, side, fee = np.array(choice).T
        if _counts_fit(problem, side != 0, (low != high) | (low != problem.holdings)) and _budget_fits(
            problem, low, high
        ):
            x = low if (low == high).all() else _Restriction(problem, low, high, side, fee.sum()).solve()
            if x is not None and not violations(problem, x):
                best = min(best, loss(problem, x))
    return best


def _ranges(p, i):
    """(low, high, side, fee) for each range of a weight on which its costs are linear."""
    sides = [(0.0, 0.0, 0)] * (not p.required[i])
    sides += [(p.min_weight[i], p.max_weight[i], 1)] * bool(p.max_weight[i] > 0)
    sides += [(-p.max_short[i], -p.min_short[i], -1)] * bool(p.max_short[i] > 0)
    trades = [(-np.inf, np.inf, 0.0)]
    if p.step_costs:
        trades, start = [(0.0, 0.0, 0.0)], 2e-7
        for up_to, fee in np.array(p.step_costs) / p.capital:
            trades += [(start, up_to, fee), (-up_to, -start, fee)]
            start = up_to + 1.1e-6
    elif p.max_trades is not None or p.min_trade[i]:
        trades = [(0.0, 0.0, 0.0), (2e-7, np.inf, 0.0), (-np.inf, -2e-7, 0.0)]
    elif p.holdings[i] and p.target_return is not None and p.has_proportional_costs:
        trades = [(-np.inf, 0.0, 0.0), (0.0, np.inf, 0.0)]
    if p.queues:
        edges = [np.inf, 0.0, *-np.cumsum([lot[0] for lot in p.queues[i]])]
        lots = [(low, high) for high, low in itertools.pairwise(edges)]
        trades = [(max(a, low), min(b, high), fee) for a, b, fee in trades for low, high in lots if a < b] + [
            trade for trade in trades if trade[0] == trade[1]
        ]
    if smallest := p.min_trade[i]:
        trades = [(max(a, smallest) if a > 0 else a, min(b, -smallest) if b < 0 else b, fee) for a, b, fee in trades]
    sizes = (
        [(-np.inf, np.inf)]
        if p.large_position is None
        else [(-np.inf, p.large_position), (p.large_position + 2e-7, np.inf)]
    )
    ranges = [
        (
            max(low, p.holdings[i] + least, p.lowest[i], small),
            min(high, p.holdings[i] + most, p.highest[i], large),
            side,
            fee,
        )
        for (low, high, side), (least, most, fee), (small, large) in itertools.product(sides, trades, sizes)
    ]
    ranges = [(min(low, high), high, *rest) for low, high, *rest in ranges if low <= high + 1e-12]
    if not p.lot_step[i]:
        return ranges
    lots = [weight for weight in p.holdings[i] + p.lot_step[i] * np.arange(-60, 61) if abs(weight) > 1e-9]
    on_lots = [
        (w, w, side, fee) for low, high, side, fee in ranges if side for w in lots if low - 1e-12 <= w <= high + 1e-12
    ]
    return [own for own in ranges if not own[2]] + on_lots


def _counts_fit(p, held, traded):
    limits = [
        (held.sum(), p.min_assets, p.max_assets),
        (traded.sum(), 0, p.size if p.max_trades is None else p.max_trades),
    ]
    limits += [
        (held[g.members].sum(), g.min_assets, p.size if g.max_assets is None else g.max_assets) for g in p.groups
    ]
    return all(least <= count <= most for count, least, most in limits)


def _budget_fits(p, low, high):
    if p.budget == "gross":
        low, high = np.sort(np.abs([low, high]), axis=0)
    return low.sum() <= p.budget_range[1] + 1e-9 and high.sum() >= p.budget_range[0] - 1e-9


class _Restriction:
    """A linear form is a vector over the variables, with its constant last.

    A curved rule is a function that must not be negative, with its Jacobian: differences would take most of the time.
    """

    WIDTH = 400

    def __init__(self, p, low, high, side, fees):
        self.p, self.low, self.high = p, low, high
        self.bounds, self.at_least_zero, self.zero, self.curved = [], [], [], []
        self.one = np.eye(1, self.WIDTH, self.WIDTH - 1)[0]
        self.x = np.array([self.variable(a, b) if a < b else a * self.one for a, b in zip(low, high, strict=True)])
        self.impact = self.add_impact()
        self.realised_gain, self.tax = self.realised()
        self.add_rules(side, fees)
        self.gain = self.add_gain(side, fees)
        self.penalties = 0 * self.one
        for price, column, least, most in p.soft:
            lack, excess = max(least, -99) * self.one - column @ self.x, column @ self.x - min(most, 99) * self.one
            self.penalties += price * self.above(0 * self.one, lack, excess)
        self.risk = self.variable()
        for view in p.markets:
            self.add_risk(p, view, self.risk)
        for capped in p.risk_caps:
            for view in capped.markets:
                self.add_risk(capped, view, capped.max_risk / capped.risk_scale * self.one)
        if p.max_risk is not None:
            self.at_least_zero.append(p.max_risk / p.risk_scale * self.one - self.risk)

    def variable(self, low=None, high=None):
        self.bounds.append((low, high))
        return np.eye(1, self.WIDTH, len(self.bounds) - 1)[0]

    def above(self, *forms):
        top = self.variable()
        self.at_least_zero += [top - form for form in forms]
        return top

    def traded(self, buy, sell):
        """buy·purchases + sell·sales, exact wherever a range lies on one side of the holding."""
        total = 0 * self.one
        for i, trade in enumerate(self.x - np.outer(self.p.holdings, self.one)):
            if self.low[i] >= self.p.holdings[i]:
                total += buy[i] * trade
            elif self.high[i] <= self.p.holdings[i]:
                total -= sell[i] * trade
            else:
                total += self.above(buy[i] * trade, -sell[i] * trade)
        return total

    def add_impact(self):
        p = self.p
        if not p.impact_cost.any():
            return 0 * self.one
        paid = p.return_scale * self.variable(0)

        def covered(v):
            return (
                np.array([paid @ v - p.impact_cost @ abs(self.x @ v - p.holdings) ** p.impact_power]) / p.return_scale
            )

        def jacobian(v):
            trades = self.x @ v - p.holdings
            slopes = p.impact_cost * p.impact_power * np.sign(trades) * abs(trades) ** (p.impact_power - 1)
            return np.array([paid - slopes @ self.x]) / p.return_scale

        self.curved.append((covered, jacobian))
        return paid

    def realised(self):
        """The gain and the tax, which are linear on each range."""
        at_low = realised(self.p, self.low)
        forms = np.outer(at_low, self.one)
        for i in np.flatnonzero(self.high > self.low + 1e-9):
            at_high = realised(self.p, np.where(np.arange(self.p.size) == i, self.high, self.low))
            forms += np.outer((at_high - at_low) / (self.high[i] - self.low[i]), self.x[i] - self.low[i] * self.one)
        return forms

    def limit(self, form, low, high):
        if low == high:
            self.zero.append(form - low * self.one)
        else:
            self.at_least_zero += [form - max(low, -99) * self.one, min(high, 99) * self.one - form]

    def add_rules(self, side, fees):
        p, one, ones = self.p, self.one, np.ones(self.p.size)
        invested = (side if p.budget == "gross" else ones) @ self.x
        self.limit(invested, *p.budget_range)
        if p.max_cash is not None:
            self.limit(
                invested + self.traded(p.buy_cost, p.sell_cost) + fees * one + self.impact, -np.inf, p.budget_range[1]
            )
        if p.max_gain is not None:
            self.limit(self.realised_gain, -np.inf, p.max_gain / p.capital)
        for column, low, high, *_ in p.exposures:
            self.limit(column @ self.x, low, high)
        if p.large_position is not None:
            self.limit((self.low > p.large_position + 1e-7) @ self.x, -np.inf, p.max_large_total)
        for group in p.groups:
            total = self.x[group.members].sum(axis=0)
            self.at_least_zero += [total - max(group.min_weight, -99) * one, min(group.max_weight, 99) * one - total]
        if p.max_leverage is not None:
            self.at_least_zero.append(p.max_leverage * one - side @ self.x)
        if p.max_turnover is not None:
            self.at_least_zero.append(p.max_turnover * one - self.traded(ones, ones))

    def add_gain(self, side, fees):
        p, one, unit = self.p, self.one, self.p.return_scale
        paid = (fees * one + self.impact + self.tax) / unit
        if p.objective == "revision":
            paid = self.self_financed_costs()
        elif p.has_proportional_costs:
            paid = paid + self.traded(p.buy_cost / unit, p.sell_cost / unit)
        once, borrowing = paid, -(p.borrow_cost * (side < 0)) @ self.x / unit
        self.paid = paid = once / (p.horizon or 1) + borrowing
        interest = (p.risk_free_rate or 0) * (one - self.x.sum(axis=0))
        gains = [
            (mean @ self.x - mean @ view.benchmark * one + interest) / unit - paid
            for view in p.markets
            for mean in view.means
        ]
        gain = gains[0] if len(gains) == 1 else -self.above(*(-gain for gain in gains))
        if p.min_return is not None:
            self.at_least_zero.append(gain - p.min_return / unit * one)
        if p.min_yearly_return is not None:
            yearly = gain + paid - borrowing - once / (p.horizon or p.periods_per_year)
            self.at_least_zero.append(yearly - p.min_yearly_return / p.periods_per_year / unit * one)
        if p.target_return is not None:
            self.zero.append(gain - p.target_return / unit * one)
        return gain

    def self_financed_costs(self):
        p, paid = self.p, self.variable(0)
        fees = np.array([self.variable(0) for _ in range(p.size)])
        self.at_least_zero.append(paid - fees.sum(axis=0))

        def covered(v):
            trades = ((1 - p.return_scale * paid @ v) * (self.x @ v) - p.holdings) / p.return_scale
            return np.append(fees @ v - p.buy_cost * trades, fees @ v + p.sell_cost * trades)

        def jacobian(v):
            trades = (1 / p.return_scale - paid @ v) * self.x - np.outer(self.x @ v, paid)
            return np.vstack([fees - p.buy_cost[:, None] * trades, fees + p.sell_cost[:, None] * trades])

        self.curved.append((covered, jacobian))
        return paid

    def add_risk(self, p, view, ceiling):
        active = self.x - np.outer(view.benchmark, self.one)

        def cover(measure, gradient):
            self.curved.append(
                (
                    lambda v: np.array([ceiling @ v - measure(v) / p.risk_scale]),
                    lambda v: np.array([ceiling - gradient(v) / p.risk_scale]),
                )
            )

        if p.risk == "variance":
            for q in (dense(covariance) for covariance in view.covariances):
                cover(
                    lambda v, q=q: (active @ v) @ q @ (active @ v) + p.ridge * np.sum((self.x @ v) ** 2),
                    lambda v, q=q: 2 * ((active @ v) @ q @ active + p.ridge * (self.x @ v) @ self.x),
                )
            return
        series = view.returns @ active
        chance = np.full(len(series), 1 / len(series)) if p.probabilities is None else p.probabilities
        if p.risk == "semivariance":
            cover(
                lambda v: chance @ np.minimum(series @ v - p.downside_target, 0) ** 2,
                lambda v: 2 * (chance * np.minimum(series @ v - p.downside_target, 0)) @ series,
            )
            return
        series = series / p.risk_scale
        if p.risk == "mad":
            measure = chance @ [self.above(row, -row) for row in series - chance @ series]
        else:
            losses = list(-series)
            for period in range(len(losses)) if p.risk != "cvar" else ():
                losses[period] = self.above(0 * self.one, losses[period] + (losses[period - 1] if period else 0))
            measure = self.above(*losses) if p.risk == "max-drawdown" else self.variable()
            if p.risk != "max-drawdown":
                measure = measure + chance @ [self.above(0 * row, row - measure) for row in losses] / (1 - p.confidence)
        self.at_least_zero.append(ceiling - measure)

    def solve(self):
        p, count = self.p, len(self.bounds)
        aversion = {"min-risk": 1, "max-return": 0}.get(p.objective, p.risk_aversion)
        earned = {"min-risk": 0 * self.one, "min-cost": -self.paid}.get(p.objective, self.gain)
        cost = aversion * p.risk_scale * self.risk - p.return_scale * earned + self.penalties
        cost = cost / np.abs(cost).max(initial=1e-300)
        above, equal = (np.array([0 * self.one, *forms]) for forms in (self.at_least_zero, self.zero))
        is_curved = self.curved or p.objective == "max-sharpe"
        first = linprog(
            -self.gain[:count] if is_curved else cost[:count],
            *(-above[:, :count], above[:, -1], equal[:, :count], -equal[:, -1], self.bounds),
            options=dict(primal_feasibility_tolerance=1e-9),
        )
        if first.status != 0:
            return None
        values = self.refine(first.x, cost) if is_curved else first.x
        return None if values is None else np.clip(self.x @ self.padded(values), self.low, self.high)

    def padded(self, values):
        return np.concatenate([values, self.one[len(values) :]])

    def refine(self, values, cost):
        p, count = self.p, len(values)
        hurdle = (p.risk_free_rate or 0) / p.return_scale
        values[self.risk.argmax()] = max(risk(p, self.x @ self.padded(values)) / p.risk_scale, 1e-3)
        if p.objective == "max-sharpe" and self.gain @ self.padded(values) <= hurdle:
            return None

        def objective(values):
            v = self.padded(values)
            if p.objective != "max-sharpe":
                return cost @ v, cost[:count]
            power = 0.5 if "variance" in p.risk else 1
            own_risk, excess = max(self.risk @ v, 1e-12), max(self.gain @ v - hurdle, 1e-12)
            return power * np.log(own_risk) - np.log(excess), (power * self.risk / own_risk - self.gain / excess)[
                :count
            ]

        constraints = [
            dict(type="ineq", fun=lambda u, f=f: f(self.padded(u)), jac=lambda u, j=j: j(self.padded(u))[:, :count])
            for f, j in self.curved
        ]
        for kind, forms in (("ineq", self.at_least_zero), ("eq", self.zero)):
            rows = _independent(np.array(forms), count) if kind == "eq" and forms else np.array(forms)
            if len(rows):
                linear = dict(fun=lambda u, a=rows: a @ self.padded(u), jac=lambda u, a=rows: a[:, :count])
                constraints.append(dict(type=kind, **linear))
        options = dict(ftol=1e-13, maxiter=200)
        if p.objective == "max-sharpe":  # a long step could reach a risk or an excess of zero
            self.bounds[self.risk.argmax()] = 1e-9, None
            constraints.append(
                dict(
                    type="ineq",
                    fun=lambda u: self.gain @ self.padded(u) - hurdle - 1e-9,
                    jac=lambda u: self.gain[:count],
                )
            )
        return minimize(
            objective, values, method="SLSQP", jac=True, bounds=self.bounds, constraints=constraints, options=options
        ).x


def _independent(rows, count):
    """SLSQP refuses equations that repeat each other."""
    left, sizes, _ = np.linalg.svd(rows[:, :count], full_matrices=False)
    return left[:, sizes > 1e-9].T @ rows
