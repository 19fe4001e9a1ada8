"""Show the constructors that attrs writes, which a reading of the source cannot see."""

import inspect
from typing import Any

import attrs
import griffe


class AttrsSignatures(griffe.Extension):
    """Give each attrs class its real parameters and defaults."""

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Add the constructor, unless the class has its own."""
        if "__init__" in cls.members or not cls.decorators:
            return
        real = griffe.dynamic_import(cls.path)
        if not attrs.has(real):
            return
        parameters = [
            griffe.Parameter(
                each.name,
                kind=griffe.ParameterKind[each.kind.name.lower()],
                default=None if each.default is each.empty else repr(each.default),
            )
            for each in inspect.signature(real.__init__).parameters.values()
        ]
        cls.set_member(
            "__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        )
