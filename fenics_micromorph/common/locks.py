"""A lock on a folder that a killed holder frees, also on file systems with no flock."""

import contextlib
import errno
import fcntl
import os
import subprocess
import sys
import time
from pathlib import Path

# A lease is renewed at each beat, and lapses after this much silence. Both are in seconds.
_BEAT, _SILENCE = 0.5, 10.0
# The last is the kernel's own ENOTSUPP, which some cluster file systems let out.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524)
_FREE = b"free"
# A process, since a thread would fall silent while a long factorisation holds the interpreter.
# Its input ends when the holder dies.
_RENEWER = f"""
import os, select, sys
lease, holder = map(int, sys.argv[1:])
beats = 0
while os.getppid() == holder and not select.select([0], [], [], {_BEAT})[0]:
    beats += 1
    os.pwrite(lease, b"%d" % beats, 0)
    os.fsync(lease)
os.pwrite(lease, {_FREE!r}, 0)
"""


class Lock:
    """An exclusive lock: flock on a file or, without that, a lease that its holder keeps renewing.

    Leases are numbered files, and the highest one counts. Only one rival can create the next
    number, so a lapsed lease is never broken twice. No two machines' clocks are compared.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._leases = path, path.with_name(f"{path.name}.leases")
        self._descriptor: int | None = None
        self._renewer: subprocess.Popen[bytes] | None = None
        self._number = 0

    def acquire(self, wait: bool = True) -> bool:
        """Take the lock. Unless told to wait, return False if a live process holds it."""
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            self.release()
            if error.errno in _NO_FLOCK:
                return self._lease(wait)
            if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                return False
            raise
        return True

    def lost(self) -> bool:
        """Whether another process took the lease while this one's machine stood still."""
        return self._renewer is not None and self._latest() != self._number

    def release(self) -> None:
        """Free the lock, if it is held."""
        if self._descriptor is None:
            return
        if self._renewer is not None:
            self._renewer.kill()
            self._renewer.communicate()
            # Failing that, the lease lapses.
            with contextlib.suppress(OSError):
                os.pwrite(self._descriptor, _FREE, 0)
        os.close(self._descriptor)
        self._descriptor = self._renewer = None

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __del__(self) -> None:
        self.release()

    def _lease(self, wait: bool) -> bool:
        self._leases.mkdir(exist_ok=True)
        seen, since = self._look(), time.monotonic()
        while True:
            number, text = seen
            lapsed = text.startswith(_FREE) or time.monotonic() - since > _SILENCE
            if lapsed and self._take(number + 1):
                return True
            time.sleep(_BEAT / 10)
            if (now := self._look()) != seen:
                if not (wait or now[1].startswith(_FREE)):
                    return False
                seen, since = now, time.monotonic()

    def _latest(self) -> int:
        return max((int(name) for name in os.listdir(self._leases) if name.isdigit()), default=0)

    def _look(self) -> tuple[int, bytes]:
        number = self._latest()
        try:
            return number, (self._leases / str(number)).read_bytes() if number else _FREE
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ESTALE):
                raise
            return number, b""

    def _take(self, number: int) -> bool:
        try:
            lease = os.open(self._leases / str(number), os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            return False
        self._descriptor, self._number = lease, number
        if self._latest() != number:
            self.release()
            return False
        self._renewer = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _RENEWER, str(lease), str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[lease],
            start_new_session=True,
        )
        for old in self._leases.iterdir():
            if old.name.isdigit() and int(old.name) < number:
                old.unlink(missing_ok=True)
        return True
