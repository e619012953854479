"""Questions about any kernel, amble's or scikit-learn's."""

from typing import Any

from sklearn.gaussian_process import kernels as sklearn_kernels


def checked(kernel: Any) -> Any:
    if not isinstance(kernel, sklearn_kernels.Kernel):
        raise TypeError(f"kernel must be an amble or scikit-learn kernel; got {kernel!r}")
    return kernel


def terms_of(kernel: Any) -> list[Any]:
    """The terms of a sum, left to right; any other kernel is its own one term."""
    terms, pending = [], [kernel]
    while pending:
        node = pending.pop()
        if type(node) is sklearn_kernels.Sum or (
            isinstance(node, sklearn_kernels.Sum) and hasattr(node, "_describe")
        ):
            pending += [node.k2, node.k1]
        else:
            terms.append(node)
    return terms


def takes_objects(kernel: Any) -> bool:
    """Whether the kernel has a part, written in Python, whose inputs need not be vectors."""
    if kernel.requires_vector_input:
        return False
    return any(
        not type(part).__module__.startswith(("amble.", "sklearn.gaussian_process.kernels"))
        for part in parts_of(kernel)
    )


def parts_of(kernel: Any) -> list[Any]:
    """The kernel, and every kernel within it."""
    parts = [kernel, *kernel.get_params().values()]
    return [part for part in parts if isinstance(part, sklearn_kernels.Kernel)]


def takes_gaps(kernel: Any) -> bool:
    """Whether all its parts can take missing inputs."""
    blind = (
        sklearn_kernels.KernelOperator,
        sklearn_kernels.Exponentiation,
        sklearn_kernels.ConstantKernel,
        sklearn_kernels.WhiteKernel,
    )
    return all(
        isinstance(part, blind) or getattr(part, "_takes_gaps", False) for part in parts_of(kernel)
    )


def is_proper(kernel: Any) -> bool:
    """Also for scikit-learn's sums, products and powers, which may hold amble kernels."""
    if hasattr(kernel, "_describe"):
        return bool(kernel.is_proper)
    return all(map(is_proper, operands_of(kernel)))


def is_noise(kernel: Any) -> bool:
    """Whether it is, or is built from, white noise."""
    return (
        isinstance(kernel, sklearn_kernels.WhiteKernel)
        or getattr(kernel, "_is_noise", False)
        or any(map(is_noise, operands_of(kernel)))
    )


def operands_of(kernel: Any) -> list[Any]:
    parts = (getattr(kernel, name, None) for name in ("k1", "k2", "kernel"))
    return [part for part in parts if part is not None]
