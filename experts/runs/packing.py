"""Work as bytes that a worker can open, whatever devices it has."""

import io
import sys
from typing import Any

import cloudpickle

from pass_env.objectives.own_code import OwnCode


def _on_cpu(tensor: Any) -> Any:
    """Return the tensor on the CPU, and as a parameter if it was one."""
    torch = sys.modules["torch"]
    plain = tensor.detach().cpu().as_subclass(sys.modules["torch"].Tensor)
    is_parameter = isinstance(tensor, torch.nn.Parameter)
    return (
        torch.nn.Parameter(plain, tensor.requires_grad) if is_parameter else plain.requires_grad_(tensor.requires_grad)
    )


class _ForWorkers(cloudpickle.Pickler):
    """A pickler that moves networks to the CPU. A worker may have no GPU, or share one with many others."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, OwnCode):
            return thing.reduced_in_place()
        if torch := sys.modules.get("torch"):
            if isinstance(thing, torch.Tensor) and thing.device.type != "cpu":
                return _on_cpu(thing).__reduce_ex__(self.proto)
            if isinstance(thing, torch.device):
                return torch.device, ("cpu",)
        return super().reducer_override(thing)


def packed_for_workers(work: Any) -> bytes:
    """Pickle `work`, and leave it as it is."""
    file = io.BytesIO()
    _ForWorkers(file).dump(work)
    return file.getvalue()
