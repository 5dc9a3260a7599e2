"""Where sampling weights go in a model when scikit-learn's metadata routing is off."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline

from skboot._common.parameters import parameters_of
from skboot._refit.guards import grids_of
from skboot._refit.trace import is_estimator, parts_of


class WeightRoute(NamedTuple):
    keywords: list[str]
    """Those of ``fit`` that take the weights to the model. There are none if it cannot be done."""
    missed: list[str]
    """The parts that take weights, but would not get them."""


def _takes_weights(estimator: Any) -> bool:
    return "sample_weight" in parameters_of(estimator.fit)


def route_weights(estimator: Any, is_used: Callable[[str], bool], prefix: str = "") -> WeightRoute:
    """The route through `estimator`, whose keywords have a `prefix` in the whole model's ``fit``.

    A ``fit`` with ``**params`` may forward a keyword, refuse it or drop it, and only a trial can
    tell. `is_used` makes that trial for a keyword of the whole model.
    """
    if isinstance(estimator, Pipeline):
        return _through_pipeline(estimator, is_used, prefix)
    if _takes_weights(estimator):
        return WeightRoute(["sample_weight"], [])
    return _through_wrapper(estimator, is_used, prefix)


def _through_pipeline(
    pipeline: Pipeline, is_used: Callable[[str], bool], prefix: str
) -> WeightRoute:
    keywords: list[str] = []
    missed: list[str] = []
    reaches_last = False
    for name, step in pipeline.steps:
        if is_estimator(step):
            route = route_weights(step, is_used, f"{prefix}{name}__")
            keywords += [f"{name}__{keyword}" for keyword in route.keywords]
            missed += route.missed
            reaches_last = bool(route.keywords)
    return WeightRoute(keywords if reaches_last else [], missed)


def _through_wrapper(wrapper: Any, is_used: Callable[[str], bool], prefix: str) -> WeightRoute:
    name = type(wrapper).__name__
    params = wrapper.get_params(deep=False)
    members = [member for _, member in params.pop("estimators", ())]
    members += [params.pop(key, None) for key in ("estimator", "regressor", "final_estimator")]
    routes = [route_weights(member, is_used, prefix) for member in members if is_estimator(member)]
    # A wrapper that was given no member may make a default one.
    keywords = routes[0].keywords if routes else ["sample_weight"]
    forwards = (
        bool(keywords)
        and all(route.keywords == keywords for route in routes)
        and any(p.kind is p.VAR_KEYWORD for p in parameters_of(wrapper.fit).values())
        and all(is_used(prefix + keyword) for keyword in keywords)
    )
    if forwards:
        missed = [part for route in routes for part in route.missed]
        if "scoring" in params and keywords != ["sample_weight"]:
            missed.append(f"the scorer of {name}")
        unreached = [] if grids_of(params) else [params]
    else:
        missed = []
        unreached = [params, members]
    parts = (part for part, _ in parts_of(unreached) if _takes_weights(part))
    missed += [f"the {type(part).__name__} in {name}" for part in parts]
    return WeightRoute(keywords if forwards else [], missed)
