"""Treating subnormal floats as zero: Intel processors are twenty times slower on them.

The setting belongs to a thread. ONNX Runtime's own option reaches only the thread that opens the
first session, and stays on there, so it misses gRPC's threads and leaks into a notebook's.
"""

import ctypes
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

if sys.platform == "win32":
    # _MCW_DN and _DN_FLUSH, from float.h.
    _MASK = 0x03000000
    _FLUSH = 0x01000000
    _c_library = ctypes.PyDLL("ucrtbase")

    @contextmanager
    def subnormals_as_zero() -> Iterator[None]:
        before = _c_library._controlfp(0, 0)
        _c_library._controlfp(_FLUSH, _MASK)
        try:
            yield
        finally:
            _c_library._controlfp(before & _MASK, _MASK)

elif platform.machine() == "x86_64":
    _FLUSH = 0x8040  # MXCSR's flush-to-zero and denormals-are-zero bits.
    _MXCSR_WORD = 1 if sys.platform == "darwin" else 7  # Its place in fenv_t.
    _Environment = ctypes.c_uint32 * 8
    _c_library = ctypes.PyDLL(None if sys.platform == "darwin" else "libm.so.6")

    @contextmanager
    def subnormals_as_zero() -> Iterator[None]:
        before = _Environment()
        _c_library.fegetenv(before)
        flushing = _Environment.from_buffer_copy(before)
        flushing[_MXCSR_WORD] |= _FLUSH
        _c_library.fesetenv(flushing)
        try:
            yield
        finally:
            _c_library.fesetenv(before)

else:

    @contextmanager
    def subnormals_as_zero() -> Iterator[None]:
        """Arm runs them at full speed."""
        yield
