"""Pass this project's named tuples between kernels in one piece.

numba would spell out every field of every array in them, a hundred arguments or more for each call, and writing
that out takes a good part of the time to compile. Other people's tuples keep numba's own convention.
"""

from typing import Any

from numba import types
from numba.extending import models, register_model

_PACKAGES = ("pass_env", "experts", "agents")


class _InOnePiece(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


@register_model(types.NamedTuple)
def _model(manager: Any, kind: Any) -> Any:
    is_ours = kind.instance_class.__module__.partition(".")[0] in _PACKAGES
    return (_InOnePiece if is_ours else models.TupleModel)(manager, kind)
