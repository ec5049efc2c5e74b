"""Write a file atomically: to a temporary file, which is then renamed."""

import os
import secrets
import shutil
from pathlib import Path


def write_bytes(file: str | os.PathLike[str], content: bytes) -> None:
    """Replace a file's content, so that an interruption leaves the old file as it was.

    Symbolic links are followed, and permissions are kept.
    """
    given = Path(file)
    if given.exists() and not given.is_file():
        given.write_bytes(content)  # a pipe or a device must not be replaced
        return
    target = given.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(file)) from None
    finally:
        draft.unlink(missing_ok=True)
