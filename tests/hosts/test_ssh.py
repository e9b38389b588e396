"""Logging in, and what a network does to a connection."""

import getpass
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from corebridge.hosts import HostAway, HostRefused, JobState, LoginNeeded, connection, login
from tests.support import needs
from tests.support.jobs import make_host, text
from tests.support.servers import free_port, wait_for
from tests.support.sshd import Cable, make_key, private_sshd


def ping(table):
    with closing(make_host(table)) as host:
        return host.check([])


def test_an_unknown_host_key_is_refused_with_the_line_to_add(sshd, tmp_path):
    table = sshd.table(known_hosts=str(known_hosts := tmp_path / "known_hosts"))
    with pytest.raises(HostRefused, match=r"host key .* is unknown.*SHA256:") as refusal:
        ping(table)
    assert not known_hosts.exists()
    known_hosts.write_text(str(refusal.value).rpartition(": ")[2], encoding="utf-8")
    assert ping(table) == []


@pytest.mark.parametrize(
    ("lines", "refusal"),
    [
        ("{name} {other}", "has changed.*ssh-keygen -R"),
        ("{name} {key}\n@revoked * {key}", "revoked"),
        ("127.0.0.1 {key}", "unknown"),  # that is port 22
        ("*,!{name} {key}", "unknown"),
        ("# note\nrubbish\n@cert-authority * {other}\n{name} {other}\nother,{name} {key}", None),
        ("[127.0.0.*]:* {key}", None),
    ],
)
def test_known_hosts_lines(sshd, tmp_path, lines, refusal):
    lines = lines.format(name=f"[127.0.0.1]:{sshd.port}", key=sshd.host_key, other=make_key(tmp_path / "other"))
    (tmp_path / "known").write_text(lines, encoding="utf-8")
    table = sshd.table(known_hosts=str(tmp_path / "known"), client="paramiko")
    if refusal is None:
        assert ping(table) == []
    else:
        with pytest.raises(HostRefused, match=refusal):
            ping(table)


def test_the_kind_of_host_key_that_is_known_is_asked_for(tmp_path):
    rsa = make_key(tmp_path / "rsa", "rsa")
    with private_sshd(f"HostKey {tmp_path / 'rsa'}") as server:
        server.known_hosts.write_text(f"[127.0.0.1]:{server.port} {rsa}", encoding="utf-8")
        server.authorized_keys.write_text(rsa, encoding="utf-8")
        assert ping(server.table(identity=str(tmp_path / "rsa"))) == []


def test_a_failed_login_says_why(sshd, tmp_path):
    make_key(tmp_path / "wrong")
    make_key(tmp_path / "locked", passphrase="passphrase")
    reasons = {
        "wrong": "not accepted",
        "locked": "has a passphrase",
        "wrong.pub": "(not accepted|cannot be read).*without .pub",
        "none": "does not exist",
    }
    for name, reason in reasons.items():
        with pytest.raises(HostRefused, match=reason):
            ping(sshd.table(identity=str(tmp_path / name)))
    with pytest.raises(HostRefused, match="no key was found"):
        ping(sshd.table(identity=None, client="paramiko"))
    with pytest.raises(HostAway, match=r"host 'big': cannot reach .*127\.0\.0\.1"):
        ping(sshd.table(port=free_port()))


def test_the_agent_logs_in(sshd, monkeypatch):
    monkeypatch.setenv("SSH_AUTH_SOCK", str(socket := sshd.folder / "agent"))
    with subprocess.Popen([needs.program("ssh-agent"), "-D", "-a", socket], stdout=subprocess.DEVNULL) as agent:
        try:
            wait_for(lambda: subprocess.run(["ssh-add", "-q", sshd.identity], capture_output=True).returncode == 0)
            assert ping(sshd.table(identity=None)) == []
        finally:
            agent.terminate()


@pytest.mark.parametrize(
    ("way", "client"),
    [("ProxyJump gate", "auto"), ("ProxyJump gate", "openssh"), ("ProxyCommand ssh -F {config} -W %h:%p gate", "auto")],
)
def test_an_alias_behind_a_jump_host(sshd, private_home, site_at, way, client):
    folder = private_home / ".ssh"
    with private_sshd("LogLevel VERBOSE") as gate:
        (folder / "known_hosts").write_text(text(sshd.known_hosts), encoding="utf-8")
        subprocess.run(["ssh-keygen", "-H", "-f", folder / "known_hosts"], check=True, capture_output=True)
        shutil.copy(sshd.identity, folder / "id_ed25519")
        (folder / "gate.conf").write_text(
            f"Host gate\n HostName 127.0.0.1\n Port {gate.port}\n IdentityFile {gate.identity}\n"
            f" UserKnownHostsFile {gate.known_hosts}\n",
            encoding="utf-8",
        )
        (folder / "config").write_text(
            f"Include *.conf\nHost big\n HostName 127.0.0.1\n Port {sshd.port}\n User {getpass.getuser()}\n"
            f" {way.format(config=folder / 'gate.conf')}\n",
            encoding="utf-8",
        )
        site = site_at({"ssh": "big", "client": client})
        assert text(site.run("echo through")[0].stdout) == "through\n"
        assert "Accepted publickey" in text(gate.folder / "log")


@pytest.mark.parametrize("shell", ["bash", "dash"])
def test_a_talkative_login_and_no_sftp(site_at, shell):
    talk = 'echo Welcome; printf "no line end"; echo warning >&2; cd /'
    login = f'{talk}; exec {needs.program(shell)} -c "$SSH_ORIGINAL_COMMAND"'
    with private_sshd(f"ForceCommand {login}") as server:
        job, _ = site_at(server.table(workdir="runs")).run("cat deck >r.out", files={"deck": "é"})
        assert text(job.folder / "r.out") == "é"


def test_twelve_jobs_and_large_logs_within_two_sessions(sshd, site_at):
    site = site_at(sshd.table())
    flood = "head -c 10485760 /dev/zero; head -c 10485760 /dev/zero >&2"
    jobs = [
        site.job(f"{flood if n == 0 else ':'}; until [ -e ../go12 ]; do sleep 0.3; done; echo {n} >n.out")
        for n in range(12)
    ]
    with ThreadPoolExecutor(1) as transfers:
        launches = [transfers.submit(site.host.launch, job) for job in jobs]
        wait_for(lambda: all(status.state is JobState.RUNNING for status in site.host.poll(jobs).values()))
        (sshd.home / "runs" / "go12").touch()
        wait_for(lambda: all(status.exit_code == 0 for status in site.host.poll(jobs).values()))
        collections = [transfers.submit(site.host.collect, job) for job in jobs]
        wait_for(lambda: site.host.poll(jobs) and collections[-1].done())
    assert [future.exception() for future in launches + collections] == [None] * 24
    assert [text(job.folder / "n.out") for job in jobs] == [f"{n}\n" for n in range(12)]
    assert jobs[0].stdout.stat().st_size == jobs[0].stderr.stat().st_size == 10485760


@pytest.mark.parametrize("client", ["auto", "openssh"])
def test_a_job_outlives_the_server_and_a_barred_login(site_at, monkeypatch, client):
    with private_sshd() as server:
        site = site_at(server.table(client=client))
        job = site.launch("until [ -e go ]; do sleep 0.1; done; echo 1 >r.out")
        server.stop()
        with pytest.raises(HostAway):
            site.status(job)
        server.authorized_keys.rename(away := server.folder / "away")
        server.start()
        with pytest.raises(LoginNeeded, match=r"not accepted|Permission denied"):
            site.status(job)
        away.rename(server.authorized_keys)
        with pytest.raises(LoginNeeded):
            site.status(job)
        monkeypatch.setattr(login, "monotonic", lambda: time.monotonic() + login.SECOND_CHANCES[0])
        assert site.status(job).state is JobState.RUNNING
        (site.folder_on_host(job) / "go").touch()
        assert site.finish(job).exit_code == 0


def test_a_cut_at_any_point_of_a_launch_or_a_collection_loses_nothing(sshd, site_at):
    deck = "0123456789" * 3000
    with Cable(sshd) as cable:
        site = site_at(cable.table)

        def persist(call, job, allowance):
            site.host.check([])
            cable.bytes_left = allowance
            try:
                call(job)
            except HostAway:
                cable.state = "up"
                call(job)
                return True
            cable.bytes_left = float("inf")
            return False

        cuts = 0
        for allowance in (0, 15_000, 33_000, 35_000, 37_000, 40_000, 43_500, 45_000):
            job = site.job("cat deck >>r.out", files={"deck": deck})
            cuts += persist(site.host.launch, job, allowance)
            wait_for(lambda job=job: site.status(job).state.ended)
            cuts += persist(site.host.collect, job, allowance)
            assert text(job.folder / "r.out") == deck
            assert not list(job.folder.glob(".part*"))
        assert cuts >= 8


def test_a_silent_connection_is_given_up(sshd, site_at, monkeypatch):
    with Cable(sshd) as cable:
        site = site_at(cable.table)
        job = site.launch("true")
        site.host.close()
        with monkeypatch.context() as patch:
            patch.setattr(connection, "KEEP_ALIVE", 0.7)
            site.host.check([])
            cable.state = "silent"
            with pytest.raises(HostAway):
                site.status(job)
        cable.state = "up"
        assert site.finish(job).exit_code == 0


def test_many_jobs_cost_no_thread_each(sshd, site_at):
    site = site_at(sshd.table())
    site.host.check([])
    threads = threading.active_count()
    jobs = [site.job("true") for _ in range(200)]
    for job in jobs[5:]:  # for a job that never started, the host must search all its processes
        (books := site.folder_on_host(job) / ".corebridge" / job.step).mkdir(parents=True)
        (books / "exit").write_text("exited 0 1 2\n")
    states = [status.state for status in site.host.poll(jobs).values()]
    assert states == [JobState.ABSENT] * 5 + [JobState.EXITED] * 195
    assert threading.active_count() <= threads + 1
    site.jobs.clear()


def test_paramiko_is_imported_only_for_ssh():
    code = (
        "import sys; from corebridge.hosts import Host, HostSettings; from corebridge.hosts.direct import Direct;"
        "Host('local', HostSettings(), Direct).check([]); sys.exit('paramiko' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
