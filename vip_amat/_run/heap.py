"""Keeping freed memory at hand."""

import numpy as np

#: Just under the largest block from which glibc learns.
_BLOCK_BYTES = 30 << 20


def keep_freed_memory() -> None:
    """Stop glibc from returning each batch's arrays to the system, which costs 15% of a search.

    It keeps up to twice the largest block that it has seen freed. This one is never touched, so
    it takes no memory, and other allocators ignore it.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
