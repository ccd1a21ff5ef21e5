"""A stand-in for an accelerator. It computes on the CPU, but keeps the rules of Apple's mps.

Its tensors do not mix with the CPU's, are never in double precision, and do not turn into numpy.
"""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

DEVICE = torch.device("mps")
_MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type", "__set__"}


def is_there(tensor):
    return getattr(tensor, "on_device", False)


def _named(value):
    return isinstance(value, str | torch.device) and str(value).startswith("mps")


class StrictDevice(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        if name == "_parse_to":
            return function(*args, **kwargs)
        tensors = [leaf for leaf in tree_leaves([args, kwargs]) if isinstance(leaf, torch.Tensor)]
        there = any(map(is_there, tensors))
        if name == "__get__" and there and function.__self__.__name__ in ("device", "is_cpu"):
            return DEVICE if function.__self__.__name__ == "device" else False
        if name == "__set__" and there:
            args[0].on_device = True
        if name in ("numpy", "__array__") and there:
            raise TypeError("a tensor on the device cannot become numpy; call .cpu() first")
        if name in ("__getitem__", "__setitem__"):  # An index may stay on the CPU.
            if there and not is_there(args[0]):
                raise RuntimeError("a tensor on the CPU is indexed with one on the device")
            tensors = [each for each in (args[0], *args[2:]) if isinstance(each, torch.Tensor)]
        if name in ("to", "cpu"):
            targets = [*args[1:], *kwargs.values()]
            places = [t for t in targets if isinstance(t, str | torch.device | torch.Tensor)]
            there = name == "to" and (
                any(_named(p) or is_there(p) for p in places) if places else there
            )
        elif there and name not in _MAY_MIX and any(t.ndim and not is_there(t) for t in tensors):
            raise RuntimeError(f"{name} mixes tensors of the device and the CPU")
        there |= _named(kwargs.get("device"))
        args = ["cpu" if _named(value) else value for value in args]
        result = function(*args, **{key: "cpu" if _named(v) else v for key, v in kwargs.items()})
        if name == "copy_":
            return result
        if name in ("to", "cpu") and result is args[0] and is_there(result) != there:
            result = result.clone()
        for tensor in tree_leaves(result):
            if isinstance(tensor, torch.Tensor) and there:
                if tensor.dtype in (torch.float64, torch.complex128):
                    raise TypeError(f"{name} gives double precision, which the device lacks")
                tensor.on_device = True
        return result
