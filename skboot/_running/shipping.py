"""Takes a function to a worker process and brings an error back, where pickle alone cannot."""

import contextlib
import pickle
import traceback
import types
from typing import Any

import joblib


def shippable(function: Any) -> Any:
    """The function, or a twin without annotations if those name what only a type checker imports.

    Python 3.14 leaves annotations unevaluated, but cloudpickle evaluates them.
    """
    try:
        getattr(function, "__annotations__", None)
    except NameError:
        if isinstance(function, types.FunctionType):
            twin = types.FunctionType(
                function.__code__,
                function.__globals__,
                argdefs=function.__defaults__,
                closure=function.__closure__,
            )
            twin.__kwdefaults__ = function.__kwdefaults__
            vars(twin).update(vars(function))
            return twin
    return function


def _dumps(value: Any) -> bytes:
    """The pickle of `value`, whose class may be local."""
    return pickle.dumps(joblib.wrap_non_picklable_objects(value, keep_wrapper=False))


def _rebuild(kind: type[Exception], args: tuple[Any, ...], state: dict[str, Any]) -> Exception:
    error = kind.__new__(kind)
    error.args = args
    vars(error).update(state)
    return error


class _WithoutConstructor:
    """Unpickles as `error`, but does not assume that its constructor takes its ``args``."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self.error), self.error.args, vars(self.error))


def _pickled(error: Exception) -> bytes:
    """The most faithful pickle that opens. A user's class can raise anything on the way."""
    with contextlib.suppress(Exception):
        payload = _dumps(error)
        if str(pickle.loads(payload)) == str(error):
            return payload
    with contextlib.suppress(Exception):
        payload = _dumps(_WithoutConstructor(error))
        pickle.loads(payload)
        return payload
    stand_in = RuntimeError(f"{type(error).__name__}: {error}")
    for note in getattr(error, "__notes__", ()):
        stand_in.add_note(note)
    return pickle.dumps(stand_in)


class WorkerError(Exception):
    """Carries another error as bytes, which cannot break the pool that they pass through."""

    @classmethod
    def carrying(cls, error: Exception) -> "WorkerError":
        return cls(_pickled(error), "".join(traceback.format_exception(error)))

    def unpack(self) -> Exception:
        return pickle.loads(self.args[0])

    def __str__(self) -> str:
        return f"A worker raised this error:\n\n{self.args[1]}"
