"""Pickle a live function, with the user's own modules that it uses, for workers that lack them."""

from __future__ import annotations

import functools
import io
import marshal
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack
from types import CodeType
from typing import Any

import cloudpickle

from singlq.usercode.closure import (
    OF_THE_PROCESS,
    Closure,
    installed_name,
    is_dispatcher,
    is_memoised,
)


def pickled(function: Callable[..., Any], closure: Closure) -> bytes:
    stream = io.BytesIO()
    with ExitStack() as stack:
        already = cloudpickle.list_registry_pickle_by_value()
        for module in closure.own_modules:
            if module.__name__ in sys.modules and module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(stream).dump((function, closure.quoted_globals))
    return stream.getvalue()


def unpickled(data: bytes) -> Any:
    function, quoted_globals = pickle.loads(data)
    for user, values in quoted_globals:
        user.__globals__.update(values)
    return function


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        for name, own in OF_THE_PROCESS.items():
            if value is own:
                return _of_this_process, (name,)
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name, which errors give
            return marshal.loads, (marshal.dumps(value),)
        # Pickle would send only the name of the first of these. The others hold locks and weak
        # references, which it refuses.
        if is_memoised(value) and not installed_name(value):
            return _memoise, (value.__wrapped__, value.cache_parameters())
        if is_dispatcher(value) and not installed_name(value):
            plain, registry = (value.__wrapped__,), dict(value.registry)
            return functools.singledispatch, plain, registry, None, None, _register
        if isinstance(value, functools.singledispatchmethod):
            registry = dict(value.dispatcher.registry)
            return type(value), (value.func,), registry, None, None, _register
        if isinstance(value, functools.cached_property):
            return type(value), (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _of_this_process(name: str) -> object:
    return OF_THE_PROCESS[name]


def _memoise(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _register(dispatcher: Any, registry: dict[type, Any]) -> None:
    for kind, function in registry.items():
        dispatcher.register(kind, function)
