"""File systems of the suite's own, and what can happen to them."""

import mmap
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MIB = 1 << 20


def run(*words: object) -> None:
    subprocess.run([str(word) for word in words], check=True, timeout=60)


class Volume:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def unmount(self) -> None:
        if self.folder.is_mount():
            run("umount", self.folder)

    def remount(self, options: str) -> None:
        run("mount", "-o", f"remount,{options}", self.folder)


class Tmpfs(Volume):
    def __init__(self, folder: Path, size: int = 256 * MIB) -> None:
        super().__init__(folder)
        run("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder)


class Ext4(Volume):
    """Its medium is a file, on a loop device."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.medium = folder.with_suffix(".medium")
        self.medium.unlink(missing_ok=True)
        run("truncate", "--size", 256 * MIB, self.medium)
        run("mkfs.ext4", "-q", "-b", 4096, self.medium)
        self.mount()

    def mount(self) -> None:
        run("mount", "-o", "loop", self.medium, self.folder)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        run("fsfreeze", "--freeze", self.folder)
        try:
            yield
        finally:
            run("fsfreeze", "--unfreeze", self.folder)

    def die(self) -> None:
        """It stays mounted, and nothing comes back from its medium."""
        run("truncate", "--size", 0, self.medium)

    def turn_read_only(self) -> None:
        """As after an error. A plain remount is refused while files are open for writing."""
        device = subprocess.check_output(["findmnt", "-no", "SOURCE", self.folder], text=True)
        self.remount("errors=remount-ro")
        Path("/sys/fs/ext4", Path(device.strip()).name, "trigger_fs_error").write_text("test")

    def spoil(self, stored: bytes) -> None:
        """Flips a bit wherever the medium has these bytes. The file system's cache keeps them."""
        with self.medium.open("r+b") as file, mmap.mmap(file.fileno(), 0) as medium:
            assert medium.find(stored) >= 0
            while (place := medium.find(stored)) >= 0:
                medium[place + len(stored) - 1] ^= 1
