"""The only part that knows Numba and LLVM: compiling kernels, and keeping their machine code."""
