"""Compiling and loading kernels, the loops that are too slow in Python.

Mark a function with `@kernel`. numba turns it into machine code once, and the code is kept on disk. Later
runs load that code and call it without importing numba, which would take longer than rendering a short song.

`dispatch` chooses among three ways to run a kernel:
- our own compiler (`translation` and `compiler`), whose output `cache` keeps and `machine` loads;
- numba's public `njit` (`fallback`), if our compiler fails;
- plain Python (`interpreter`), for debugging with NUMBA_DISABLE_JIT=1.
"""

from sampler.jit.dispatch import cache_miss_hooks, kernel

__all__ = ["cache_miss_hooks", "kernel"]
