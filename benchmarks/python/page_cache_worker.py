"""Takes one folder's files out of the kernel's page cache, and leaves every other file alone."""

import ctypes
import errno
import mmap
import os
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from replies import answer_calls

# These system calls have the same numbers on every architecture that the suite runs on.
PROCESS_MADVISE = 440
CACHESTAT = 451
MADV_PAGEOUT = 21
MOST_BYTES_IN_A_CALL = 2**30
ATTEMPTS = 3
TIMED_READS = 500

LIBC = ctypes.CDLL(None, use_errno=True)


class Worker:
    def flush(self, request: dict[str, Any]) -> dict[str, float]:
        """A page that has not been written yet cannot be evicted."""
        for descriptor in _open_files(Path(request["folder"])):
            os.fdatasync(descriptor)
        return {}

    def evict(self, request: dict[str, Any]) -> dict[str, float]:
        """Gives the bytes that stay cached. The kernel skips a page that is busy, so it retries."""
        folder = Path(request["folder"]).resolve()
        for _ in range(ATTEMPTS):
            _page_out(request["pid"], folder)
            cached = 0
            for descriptor in _open_files(folder):
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
                cached += _cached_bytes(descriptor)
            if cached == 0:
                break
        return {"cachedBytes": cached}

    def time_read(self, request: dict[str, Any]) -> dict[str, float]:
        """The median time to read one random page of a file from the disk."""
        descriptor = os.open(request["file"], os.O_RDONLY | os.O_DIRECT)
        page = mmap.mmap(-1, mmap.PAGESIZE)
        pages = os.fstat(descriptor).st_size // mmap.PAGESIZE
        seconds = []
        for _ in range(TIMED_READS):
            position = mmap.PAGESIZE * random.randrange(pages)
            start = time.perf_counter()
            os.preadv(descriptor, [page], position)
            seconds.append(time.perf_counter() - start)
        os.close(descriptor)
        return {"seconds": statistics.median(seconds)}


def _open_files(folder: Path) -> Iterator[int]:
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError), Path(parent, name).open("rb", buffering=0) as file:
                yield file.fileno()


def _mapped_ranges(pid: int, folder: Path) -> Iterator[tuple[int, int]]:
    for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
        if f" {folder}/" in line:
            start, end = (int(address, 16) for address in line.split()[0].split("-"))
            for first in range(start, end, MOST_BYTES_IN_A_CALL):
                yield first, min(MOST_BYTES_IN_A_CALL, end - first)


def _page_out(pid: int, folder: Path) -> None:
    """`posix_fadvise` leaves a page that a process has mapped, so it is first taken from it."""
    process = os.pidfd_open(pid)
    try:
        for start, length in _mapped_ranges(pid, folder):
            extent = (ctypes.c_size_t * 2)(start, length)
            status = LIBC.syscall(
                PROCESS_MADVISE, process, extent, ctypes.c_size_t(1), MADV_PAGEOUT, 0
            )
            # ENOMEM says that the range has been unmapped meanwhile.
            if status < 0 and ctypes.get_errno() != errno.ENOMEM:
                raise OSError(ctypes.get_errno(), "process_madvise failed. It needs CAP_SYS_NICE.")
    finally:
        os.close(process)


def _cached_bytes(descriptor: int) -> int:
    whole_file = (ctypes.c_uint64 * 2)()
    page_counts = (ctypes.c_uint64 * 5)()
    if LIBC.syscall(CACHESTAT, descriptor, whole_file, page_counts, 0) < 0:
        raise OSError(ctypes.get_errno(), "cachestat failed. It needs Linux 6.5 or later.")
    return int(page_counts[0]) * mmap.PAGESIZE


if __name__ == "__main__":
    answer_calls(Worker())
