"""For tests that start real programs on loopback."""

import atexit
import os
import shutil
import socket
import sys
import time

import pytest

# For Prometheus and its kin: the bcrypt hash of "s3cret", at the least cost.
USERS = "basic_auth_users:\n  plant: $2b$04$YSabcKOJctI5ijoO6.4/5usCal.xoUGHAGNnqoClboLd4F/ytQs9S\n"


def wait_until(condition, explain=lambda: ""):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.005)
    return found


def program(name):
    if not (path := shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    """On Linux it stays reserved, so that no other test gets it while its server is down."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # as servers do, who may share it
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    if sys.platform == "linux":
        atexit.register(holder.close)
    else:
        holder.close()
    return port


def listens(process, port):
    assert process.poll() is None
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
