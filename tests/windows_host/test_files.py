"""The files of a Windows host."""

import os
import random
import subprocess

import pytest

from corebridge.hosts import HostAway, HostRefused, JobState
from corebridge.hosts.transport import FOLDER, LocalTransport
from tests.support import needs
from tests.support.jobs import text
from tests.support.servers import wait_for
from tests.support.sshd import Cable
from tests.support.windows_host import PYTHON, on_windows


@pytest.fixture
def transport(host):
    assert host.is_windows()
    return host._transport


@pytest.fixture
def there(tmp_path):
    """A folder as the host names it."""
    return on_windows(tmp_path / "R&D é船 50%OS%")


@pytest.fixture
def here(tmp_path):
    """The same folder, as this machine names it."""
    return tmp_path / "R&D é船 50%OS%"


@pytest.mark.parametrize("size", [0, 1, 1 << 18, (1 << 18) + 1, 5_000_000])
def test_any_bytes_travel_both_ways(transport, there, here, tmp_path, size):
    (source := tmp_path / "source").write_bytes(data := random.Random(size).randbytes(size))
    name = "/".join(["a long name " * 8 + "x"] * 3)  # more than 260 characters
    transport.put(source, f"{there}/{name}")
    transport.get(f"{there}/{name}", tmp_path / "back")
    assert (here / name).read_bytes() == (tmp_path / "back").read_bytes() == data
    assert not list(tmp_path.rglob(".part-*"))


def test_an_upload_that_is_cut_off_leaves_no_file_and_can_be_repeated(server, site_at):
    with Cable(server) as cable:
        site = site_at(server, port=cable.port, known_hosts=cable.table["known_hosts"])
        job = site.job(command=("cmd", "/c", "copy big copy.out"), files={"big": (big := "x" * 2_000_000)})
        assert site.host.is_windows()
        cable.bytes_left = 1_000_000
        with pytest.raises(HostAway):
            site.host.launch(job)
        wait_for(lambda: not list(site.folder_on_host(job).glob(".part-*")))
        assert not (site.folder_on_host(job) / "big").exists()
        cable.state = "up"
        site.host.launch(job)
        assert site.finish(job).exit_code == 0
        assert text(job.folder / "copy.out") == big


def test_small_files_and_growing_logs_are_read(transport, there):
    transport.write(f"{there}/a", "old")
    transport.write(f"{there}/a", "é\r\n\x1a56789")
    assert transport.read([f"{there}/a", f"{there}/b", f"{there}/a/c"] * 90) == ["é\r\n\x1a56789", None, None] * 90
    reads = [transport.read_from(f"{there}/a", offset, limit) for offset, limit in ((5, 99), (0, 2), (50, 9))]
    assert reads == [(10, b"56789"), (10, b"89"), (10, b"")]
    assert transport.read_from(f"{there}/b", 0, 9) == (0, b"")


def test_listing_copying_linking_and_removing(transport, there, here, tmp_path):
    for name in ("run/a b.txt", "run/deep/er/c", "run/.corebridge/x", "outside/kept"):
        transport.write(f"{there}/{name}", name)
    transport.make_folders([f"{there}/run/empty/too"])
    (here / "run/deep/loop").symlink_to(here / "run")
    (here / "run/out").symlink_to(here / "outside")
    listing, expected = transport.listing(f"{there}/run"), LocalTransport().listing(str(here / "run"))
    assert {name: mark.split()[0] for name, mark in listing.items()} == {n: m.split()[0] for n, m in expected.items()}
    assert transport.listing(f"{there}/absent") == {}

    os.utime(here / "run/a b.txt", (1e9, 1e9))
    transport.copy(["a b.txt", "deep/er/c"], f"{there}/run", f"{there}/copy")
    copies, listing = transport.listing(f"{there}/copy"), transport.listing(f"{there}/run")
    assert copies["a b.txt"] == listing["a b.txt"] != FOLDER

    for _ in range(2):
        transport.link(f"{there}/copy/a b.txt", f"{there}/run/mesh/link")
    assert (here / "run/mesh/link").samefile(here / "copy/a b.txt")
    assert transport.linked(f"{there}/run") == {"mesh/link", "out/kept"}

    transport.remove(f"{there}/run")
    assert {path.name for path in (here / "run").rglob("*")} <= {"out", "deep", "loop"}  # Wine keeps Unix links
    assert (here / "outside/kept").exists()
    assert not (here / "copy/a b.txt").stat().st_mode & 0o222
    transport.remove(f"{there}/copy")
    assert not (here / "copy").exists()


@pytest.mark.parametrize(
    ("workdir", "expected"),
    [
        ("C:\\R&D\\runs\\", "C:\\R&D\\runs"),
        ("C:/runs", "C:\\runs"),
        ("/C:/runs", "C:\\runs"),
        ("~/runs", "HOME\\runs"),
        ("~", "HOME"),
        ("runs", "HOME\\runs"),
    ],
)
def test_spellings_of_the_workdir(transport, server, workdir, expected):
    assert transport.absolute(workdir) == expected.replace("HOME", on_windows(server.home))


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"step": "aux"}, "a step cannot be named 'aux'"),
        ({"files": {"deck/a:b": ""}}, "cannot store the file 'deck/a:b'"),
        ({"files": {"a\\b": ""}}, "cannot store the file"),
        ({"results": ("*.out", "out/prn.txt")}, "no solver can write 'out/prn.txt'"),
        ({"files": {"U": "", "u": ""}}, "are the same file"),
    ],
)
def test_names_that_windows_cannot_store_are_refused(site, fields, said):
    with pytest.raises(HostRefused, match=said):
        site.launch(command=("cmd",), **fields)
    site.jobs.clear()


def test_a_drive_that_the_login_lacks_is_refused(transport):
    with pytest.raises(HostRefused, match="no mapped drives"):
        transport.write("Q:/runs/a", "")


def test_a_handoff_waits_until_the_program_has_closed_its_result(server, site_at):
    site = site_at(server, scheduler="handoff", settle=0.1)
    job = site.launch(command=(), files={"hull.txt": "offsets"}, results=("report.txt",))
    folder = site.folder_on_host(job)
    assert "report.txt" in text(folder / f"{job.step}.waiting.txt")
    assert on_windows(folder) in site.status(job).detail
    gui = "file = open('report.txt', 'w'); file.write('half'); file.flush(); input(); file.write(' and whole')"
    with subprocess.Popen([needs.wine(), PYTHON, "-S", "-c", gui], cwd=folder, stdin=subprocess.PIPE) as program:
        site.await_file(job, "report.txt")
        polls = iter(range(5))
        wait_for(lambda: site.status(job).state is not JobState.RUNNING or next(polls, None) is None, gap=0.1)
        assert site.status(job).state is JobState.RUNNING
        program.communicate(b"\n")
    assert site.finish(job).exit_code == 0
    assert text(job.folder / "report.txt") == "half and whole"
