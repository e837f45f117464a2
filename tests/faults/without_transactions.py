"""The daemon with a plain producer in place of the transactional one, for the harness to catch."""

from aiokafka import AIOKafkaProducer

from online_submod_daemon.cli import main
from online_submod_daemon.logs.kafka.records import transaction


class PlainProducer(AIOKafkaProducer):
    def __init__(self, *, transactional_id, **options):
        super().__init__(enable_idempotence=True, **options)

    async def skip(self, *arguments):
        pass

    begin_transaction = send_offsets_to_transaction = commit_transaction = abort_transaction = skip


if __name__ == "__main__":
    transaction.AIOKafkaProducer = PlainProducer
    main()
