"""Work as bytes that a worker can open, whatever devices it has."""

import io
import sys
from typing import Any

import cloudpickle

from pass_env.objectives.own_code import OwnCode


def _moved(tensor: Any) -> Any:
    """The tensor on the CPU, and a parameter still if it was one."""
    torch, plain = sys.modules["torch"], tensor.detach().cpu().as_subclass(sys.modules["torch"].Tensor)
    is_parameter = isinstance(tensor, torch.nn.Parameter)
    return (
        torch.nn.Parameter(plain, tensor.requires_grad) if is_parameter else plain.requires_grad_(tensor.requires_grad)
    )


class _ForWorkers(cloudpickle.Pickler):
    """Networks go to the CPU. A worker may have no GPU, and many that share one would each take memory there."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, OwnCode):
            return thing.reduced_in_place()
        if torch := sys.modules.get("torch"):
            if isinstance(thing, torch.Tensor) and thing.device.type != "cpu":
                return _moved(thing).__reduce_ex__(self.proto)
            if isinstance(thing, torch.device):
                return torch.device, ("cpu",)
        return super().reducer_override(thing)


def packed_for_workers(work: Any) -> bytes:
    """`work` is left as it is."""
    file = io.BytesIO()
    _ForWorkers(file).dump(work)
    return file.getvalue()
