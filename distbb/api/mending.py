"""The nearest figure for one rule of a conflict at which some portfolio meets them all."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import partial
from typing import Any, NamedTuple

from distbb.api.probing import Probe, Prober
from distbb.problem import Floats, Problem, net_return, restated
from distbb.problem.keys import KEYS
from distbb.problem.primitives import Domain, SelfFinanced, Shown, TradeOff
from distbb.problem.tolerances import NO_TRADE

_DIGITS = 5
_PRECISION = 1e-4


class Slider(NamedTuple):
    """One end of one rule."""

    title: str
    limit: float
    way: int  # in which it loosens: 1 for an upper limit
    moved: Callable[[float], Problem]  # the problem with the limit there
    level: Callable[[Floats], float]
    shown: Shown
    best: Problem | None = None  # whose optimum has the nearest level, where an objective says that


def mended(problem: Problem, names: Collection[str], prober: Prober) -> str:
    """A sentence, or nothing if no one of these rules mends the problem. The figure is that of a portfolio found."""
    for slider in _sliders(problem, names):
        probe = prober.search(slider.best, True) if slider.best else _bisect(slider, prober)
        if probe.weights is None:
            continue
        figure = slider.shown(slider.level(probe.weights))
        rounded = Context(_DIGITS, ROUND_CEILING if slider.way > 0 else ROUND_FLOOR).create_decimal(f"{figure:.9g}")
        nearest = "The nearest figure that works" if probe.is_certain else "A figure that works"
        stated = slider.shown(slider.limit)
        return f"{nearest} for {slider.title} is {float(rounded):.{_DIGITS}g}, in place of {stated:.6g}."
    return ""


def _bisect(slider: Slider, prober: Prober) -> Probe:
    weights = prober.search(slider.moved(slider.way * math.inf)).weights
    fails = slider.limit
    is_certain = True
    is_whole = slider.shown.unit == "count"
    while weights is not None:
        works = slider.level(weights)
        if slider.way * (works - fails) <= (1 if is_whole else _PRECISION * max(abs(works), 1e-3)):
            break
        middle = (works + fails) // 2 if is_whole else (works + fails) / 2
        probe = prober.search(slider.moved(middle))
        if probe.weights is None:
            fails = middle
            is_certain = is_certain and probe.is_certain
        elif slider.way * (works - slider.level(probe.weights)) <= 0:  # it met the limit only within the tolerance
            break
        else:
            weights = probe.weights
    return Probe(weights, is_certain)


def _moved(problem: Problem, field: str, place: int, end: str, value: float) -> Problem:
    parts = list(getattr(problem, field))
    parts[place] = parts[place]._replace(**{end: value})
    if (getattr(parts[place], "low", -math.inf), parts[place].high) == (-math.inf, math.inf):
        del parts[place]
    changes: dict[str, Any] = {field: tuple(parts)}
    return replace(problem, **changes)


def _sliders(problem: Problem, names: Collection[str]) -> Iterator[Slider]:
    """Caps and returns first, since a desk would rather move those than a rule of its mandate."""
    for place, cap in enumerate(problem.risk_caps):
        if cap.name in names:
            move = partial(_moved, problem, "risk_caps", place, "high")
            risk = cap.risk or problem.risk
            others = tuple(
                other._replace(risk=other.risk or (cap.risk and problem.risk)) for other in move(math.inf).risk_caps
            )
            best = replace(problem, risk=risk, risk_caps=others)
            yield Slider(cap.name, cap.high, 1, move, risk.value, cap.shown, best)
    for field in ("return_limits", "rows"):
        for place, part in enumerate(getattr(problem, field)):
            level = part.total.value if field == "rows" else partial(net_return, problem)
            for end, way, word in (("high", 1, "upper"), ("low", -1, "lower")):
                limit = getattr(part, end)
                if part.name in names and math.isfinite(limit):
                    move = partial(_moved, problem, field, place, end)
                    is_floor = field == "return_limits" and part.high == math.inf
                    kind = SelfFinanced if isinstance(problem.objective, SelfFinanced) else TradeOff
                    richest = replace(move(-math.inf), objective=kind("max-return", 0.0)) if is_floor else None
                    noun = "count" if part.shown.unit == "count" else "limit"
                    title = (
                        part.name if is_floor or part.name.startswith("max_") else f"the {word} {noun} of {part.name}"
                    )
                    yield Slider(title, limit, way, move, level, part.shown, richest)
    for domain in problem.domains:
        if domain.name in names and domain.name in KEYS and KEYS[domain.name].per_asset:
            yield _on_each_asset(problem, domain)


def _on_each_asset(problem: Problem, domain: Domain) -> Slider:
    """The limit moves for the assets whose own is stricter."""
    gauge = domain.gauge
    assert gauge is not None

    def moved(value: float) -> Problem:
        limits = (
            gauge.limit.clip(0, max(value, 0)) if gauge.is_floor else gauge.limit.clip(min(value, 2 * problem.leverage))
        )
        # A least size of zero would leave a lower count without meaning.
        stated = restated(problem, **{domain.name: limits + 10 * NO_TRADE * ((limits == 0) & (gauge.limit > 0))})
        others = tuple(other for other in problem.domains if other.name != domain.name)
        return replace(problem, domains=others + tuple(own for own in stated.domains if own.name == domain.name))

    def level(x: Floats) -> float:
        sizes = gauge.sizes(x)
        if gauge.is_floor:
            return float(sizes[(sizes > NO_TRADE) & (sizes < gauge.limit)].min(initial=gauge.limit.max()))
        return float(sizes[sizes > gauge.limit].max(initial=gauge.limit.min()))

    limit = gauge.limit.max() if gauge.is_floor else gauge.limit.min()
    way = -1 if gauge.is_floor else 1
    return Slider(domain.name, float(limit), way, moved, level, Shown())
