"""Membership of the consumer group, which only tells a copy which partitions are its own."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition, errors
from kafka.structs import MemberState

from streamapt.service.kafka import clients, patches
from streamapt.service.kafka.fatal_errors import refusals_are_fatal
from streamapt.service.kafka.settings import Settings

log = logging.getLogger(__name__)


class Member(ConsumerRebalanceListener):
    """Only one thread may `poll`. The listener's methods run on the client's I/O thread."""

    def __init__(
        self, settings: Settings, consumer: KafkaConsumer, assignor: patches.Assignor
    ) -> None:
        self._settings, self._consumer, self._assignor = settings, consumer, assignor
        self._settled_generation: int | None = None

    @property
    def is_stable(self) -> bool:
        return self._consumer.group_metadata().state == MemberState.STABLE

    @property
    def partitions(self) -> set[int]:
        return {source.partition for source in self._consumer.assignment()}

    def owns(self, partition: int) -> bool:
        return self.is_stable and partition in self.partitions

    def poll(self, is_busy: bool) -> None:
        if is_joining := not self.is_stable:
            patches.keep_joining(self._consumer)
        try:
            with refusals_are_fatal(self._settings):
                # A join that ends between two polls is done again, and busy workers widen that gap.
                self._consumer.poll(timeout_ms=1000 if is_joining and is_busy else 200)
        except errors.KafkaError as error:
            log.warning("cannot reach the group", extra={"error": str(error)})
            time.sleep(self._settings.heartbeat_interval)

    def is_settled(self, running: Collection[int]) -> bool:
        """Whether the group has given out every partition, and this member just those `running`.

        A partition moves in two rounds, and has no owner between them. To the member that is about
        to get it, the first round looks like the last, so this asks the broker.
        """
        me = self._consumer.group_metadata()
        if me.state != MemberState.STABLE:
            return False
        if me.generation_id == self._settled_generation:
            return True
        try:
            shares, n_partitions = self._describe()
        except errors.KafkaError:
            return False
        if sum(map(len, shares.values())) < n_partitions or shares.get(me.member_id) != {*running}:
            return False
        self._settled_generation = me.generation_id
        return True

    def _describe(self) -> tuple[dict[str, set[int]], int]:
        settings = self._settings
        with clients.admin(settings) as admin:
            (topic,) = admin.describe_topics([settings.topic])
            members = admin.describe_groups([settings.group])[settings.group]["members"]
        shares = {
            member["member_id"]: {
                partition
                for share in member["member_assignment"]["assigned_partitions"]
                if share["topic"] == settings.topic
                for partition in share["partitions"]
            }
            for member in members
            if member["member_assignment"]  # None has one during a round.
        }
        return shares, len(topic["partitions"])

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)  # The reader fetches them.

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """The main thread sees the new assignment after its poll."""

    def on_partitions_lost(self, lost: Collection[TopicPartition]) -> None:
        self._assignor.forget()


@contextmanager
def join(settings: Settings) -> Iterator[Member]:
    assignor = patches.Assignor()  # Sticky, because a partition that moves has to be restored.
    with clients.consumer(
        settings,
        group_id=settings.group,
        partition_assignment_strategy=[assignor],
        session_timeout_ms=round(settings.session_timeout * 1000),
        heartbeat_interval_ms=round(settings.heartbeat_interval * 1000),
        auto_offset_reset="latest",
        retry_backoff_ms=100,
    ) as consumer:
        member = Member(settings, consumer, assignor)
        consumer.subscribe([settings.topic], listener=member)
        log.info("joining", extra={"group": settings.group, "topic": settings.topic})
        yield member
