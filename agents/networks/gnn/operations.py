"""torch's functions as the network uses them. Two are replaced, since they took a third of an update's time."""

from types import SimpleNamespace
from typing import Any

import torch

_SMALL = 400  # products in a matrix's multiplication, below which torch falls back on plain loops


class _Largest(torch.autograd.Function):
    """A maximum along an axis, whose gradient needs no mask of booleans. Equal entries each get all of it."""

    @staticmethod
    def forward(context: Any, values: torch.Tensor, axis: int) -> torch.Tensor:
        largest = values.amax(axis, keepdim=True)
        context.save_for_backward(values, largest)
        context.axis = axis
        return largest.squeeze(axis)

    @staticmethod
    def backward(context: Any, slopes: torch.Tensor) -> tuple[torch.Tensor, None]:  # type: ignore[override]
        values, largest = context.saved_tensors
        is_largest = (values - largest).sign_().add_(1)
        return is_largest.mul_(slopes.unsqueeze(context.axis)), None


def _matmul(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """Multiply batches of matrices. Small ones go faster as a broadcast product."""
    if left.shape[-2] * left.shape[-1] * right.shape[-1] >= _SMALL:
        return left @ right
    return (left.contiguous()[..., None] * right[..., None, :, :]).sum(-2)


TORCH = SimpleNamespace(**vars(torch) | {"amax": _Largest.apply, "matmul": _matmul})
