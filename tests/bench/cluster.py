"""Many hosts on one etcd."""
import contextlib
import os
import pathlib
import statistics
import subprocess
import time

from kit.etcd import Etcd
from kit.hosts import wait_for
from kit.savid import BIN

from daemon import Busy
from report import percentile


class Hosts:
    def __init__(self, lab, etcd, count, bindings):
        with etcd.operator.entered():
            self.process = subprocess.Popen([BIN / "bench_hosts", ",".join(etcd.endpoints), str(count), str(bindings)],
                                            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        lab.cleanup.callback(self.process.wait)
        lab.cleanup.callback(self.process.kill)

    def ask(self, order):
        print(order, file=self.process.stdin, flush=True)
        figures = [float(word) for word in self.process.stdout.readline().split()]
        assert figures, f"bench_hosts has failed at {order!r}"
        return figures


def cpu_seconds(pid):
    fields = pathlib.Path(f"/proc/{pid}/stat").read_text().split(") ")[1].split()
    return (int(fields[11]) + int(fields[12])) / 100


@contextlib.contextmanager
def elsewhere(*processes):
    """They stand for other machines, so they get only the time that this host leaves."""
    def set_policy(policy):
        for process in processes:
            for task in pathlib.Path(f"/proc/{process.pid}/task").iterdir():
                with contextlib.suppress(ProcessLookupError):
                    os.sched_setscheduler(int(task.name), policy, os.sched_param(0))
    set_policy(os.SCHED_IDLE)
    yield
    set_policy(os.SCHED_OTHER)


def ack_to_map(report, lab, etcd, brief):
    alone, joined = Busy(lab), Busy(lab)
    etcd.join(joined.savid.switch)
    with joined.savid.config.open("a") as config:
        config.write(etcd.section("measured"))
    joined.savid.ctl("reload")
    wait_for(lambda: joined.savid.status()["cluster"]["connected"], "the connection")
    rounds = {"alone": [], "in the cluster": []}
    for _ in range(1 if brief else 7):
        for samples, busy in zip(rounds.values(), (alone, joined)):
            samples.append(busy.latencies(20 if brief else 300))
            wait_for(lambda: joined.savid.status()["cluster"]["claims"] >= joined.leased, "the claims")
    for title, share in (("median", 0.5), ("p99", 0.99)):
        report.compare(f"From a DHCP ACK to the map, {title}", "us",
                       {name: [percentile(each, share) for each in samples] for name, samples in rounds.items()})


def cluster(report, new_lab, brief):
    count, bindings, rest = (10, 20, 1) if brief else (500, 200, 20)
    print(f"\n{count} hosts with {bindings} bindings each, on one etcd member")
    with new_lab() as lab:
        etcd = Etcd(lab, 1, disk=lab.directory)
        (member,), hosts = etcd.members, Hosts(lab, etcd, count, bindings)
        (seconds,) = hosts.ask("start")
        claims = etcd.json("get --prefix --limit 1 /savi/v1/claims/")["count"]
        keys = etcd.json("get --prefix --limit 1 /savi/")["count"]
        assert claims == count * bindings * 5 // 4
        report.figure("All are in step with an empty etcd", f"{seconds:.1f} s, {claims / seconds:.0f} claims a second")
        size = etcd.json("endpoint status")[0]["Status"]["dbSize"]
        report.figure(f"etcd's database, with {claims} claims in {keys} keys", f"{size / 1e6:.0f} MB")

        time.sleep(rest / 2)
        revision, used = etcd.revision(), cpu_seconds(member.process.pid)
        time.sleep(rest)
        report.figure("etcd while nothing changes", f"{(etcd.revision() - revision) / rest:.1f} writes a second, "
                                                    f"{(cpu_seconds(member.process.pid) - used) / rest:.0%} of a core")
        delays = hosts.ask(f"contest {50 * rest} 50")
        report.figure("A claim reaches its rival's host, at 50 a second",
                      f"median {statistics.median(delays):.1f} ms, p99 {percentile(delays, 0.99):.1f} ms")
        with elsewhere(member.process, hosts.process):
            ack_to_map(report, lab, etcd, brief)
        print()
        report.figure("Single claims, written as fast as etcd takes them",
                      f"{hosts.ask(f'saturate {rest // 2 + 1}')[0]:.0f} a second")
        report.figure("All are in step after every savid has restarted", f"{hosts.ask('start')[0]:.1f} s")
        member.process.kill()
        hosts.ask("disconnected")
        etcd.start(member)
        report.figure("All are in step after etcd has restarted", f"{hosts.ask('in_step')[0]:.1f} s")
