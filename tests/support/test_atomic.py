import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from tocsin import TocsinError
from tocsin.support.atomic import replacing


def write(path, content=b"new", failure=None):
    with replacing(path) as file:
        file.write(content)
        if failure:
            raise failure


def test_a_failure_leaves_the_old_file_and_no_litter(tmp_path):
    write(tmp_path / "file", b"old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "file", failure=KeyboardInterrupt)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("file", b"old")]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(TocsinError, match="folder does not exist"):
        write(tmp_path / "absent" / "file")
    with pytest.raises(TocsinError, match="Cannot write"):
        write(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")
def test_links_modes_and_pipes_stay_what_they_are(tmp_path):
    real, link, pipe = (tmp_path / name for name in ("real", "link", "pipe"))
    real.touch(mode=0o600)
    link.symlink_to(real)
    write(link)
    assert (link.is_symlink(), real.read_bytes()) == (True, b"new")
    assert stat.S_IMODE(real.stat().st_mode) == 0o600

    os.mkfifo(pipe)
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        write(pipe)
    assert (pipe.is_fifo(), received.result()) == (True, b"new")
