"""What the soak does to a group that is whole. Each fault is over when its function returns."""

import contextlib
import random
import time
from collections import defaultdict
from collections.abc import Callable

from bench.failover import network
from bench.group import Group, Member, Place
from bench.wire import BenchError


class Faults:
    def __init__(self, group: Group, has_network: bool, rest_s: float) -> None:
        self.group, self.rest_s = group, rest_s
        self.pauses_s: dict[str, list[float]] = defaultdict(list)
        """By the fault that struck the leader."""
        self.kinds = [self.kill, self.freeze, self.wipe, self.hand_over, self.stop, self.kill_all]
        if has_network:
            self.kinds += [self.cut_off, self.cut_one_way]

    def strike_with(self, kind: Callable[[Member], None], spares_leader: bool) -> None:
        leader, *followers = self.group.by_role()
        with contextlib.suppress(BenchError, OSError), leader.client() as client:
            client.call(random.choice(["BGSAVE", "PING", "PING"]))
        kind(random.choice(followers) if spares_leader else leader)
        self.group.wait_whole()
        self._rest()

    def _rest(self) -> None:
        time.sleep(random.uniform(0, self.rest_s))

    def _others(self, member: Member) -> list[Member]:
        return [other for other in self.group.members if other is not member]

    def _endure(self, name: str, victim: Member, fault: Callable[[], object]) -> None:
        if victim.report()["group_role"] == "leader":
            self.pauses_s[name].append(random.choice(self._others(victim)).pause_s(fault))
        else:
            fault()
        self._rest()

    def _restart(self, member: Member) -> None:
        shards, driver = random.choice("1248"), random.choice(["auto", "epoll"])
        member.start("--shards", shards, "--io", driver)

    def kill(self, victim: Member) -> None:
        self._endure("kill", victim, victim.kill)
        self._restart(victim)

    def wipe(self, victim: Member) -> None:
        self._endure("kill", victim, victim.wipe)
        self._restart(victim)

    def stop(self, victim: Member) -> None:
        self._endure("SIGTERM", victim, victim.process.terminate)
        if status := victim.process.wait():
            raise BenchError(f"a member exited with status {status} after SIGTERM")
        self._restart(victim)

    def kill_all(self, _: Member) -> None:
        for action in (Member.kill, self._restart):
            for member in self.group.members:
                action(member)

    def freeze(self, victim: Member) -> None:
        self._endure("freeze", victim, victim.freeze)
        victim.thaw()

    def hand_over(self, victim: Member) -> None:
        self._endure("handover", victim, victim.hand_over)

    def cut_off(self, victim: Member) -> None:
        outward = [(victim.place, other.place) for other in self._others(victim)]
        self._partition("partition", victim, outward + [(to, by) for by, to in outward])

    def cut_one_way(self, victim: Member) -> None:
        inward = [(other.place, victim.place) for other in self._others(victim)]
        outward = [(to, by) for by, to in inward]
        self._partition("one-way partition", victim, random.choice([inward, outward]))

    def _partition(self, name: str, victim: Member, ways: list[tuple[Place, Place]]) -> None:
        def cut() -> None:
            for way in ways:
                network.cut(*way)

        self._endure(name, victim, cut)
        for way in ways:
            network.mend(*way)
