"""Vector instructions for the kernels: the only code that touches numba's internals.

Numba does not vectorise across frequencies or traces by itself. `lanes` teaches it a number type
that holds 16 values, `fft` is a Fourier transform written with that type, and `sinc` is the inner
product of band-limited interpolation. Kernels elsewhere use these as they would plain numbers and
functions, so a release of numba that changes its internals needs changes here alone.
"""


def load_compiler() -> None:
    """Do the imports that numba leaves until a kernel's first call, so that forks share them."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()
