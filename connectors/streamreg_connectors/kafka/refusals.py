"""The errors of Kafka's protocol that no retry mends, for either client library.

The protocol's other errors are waited out, or are about a session or a transaction, and a new
connection ends those. A refused login is told apart in `link`.
"""

from kafka import errors

from streamreg_connectors.kafka.hiding import hidden
from streamreg_connectors.processing.errors import SetupError

REMEDIES: dict[int, str] = {
    kind.errno: remedy
    for kind, remedy in {
        errors.TopicAuthorizationFailedError: "grant this user access to the topic",
        errors.GroupAuthorizationFailedError: "grant this user Read on kafka.group",
        errors.ClusterAuthorizationFailedError: "grant this user access to the cluster",
        errors.TransactionalIdAuthorizationFailedError: "grant this user Write on transactional"
        " ids that begin with kafka.group",
        errors.InvalidSessionTimeoutError: "set kafka.session_timeout within the brokers' limits",
        errors.InvalidTransactionTimeoutError: "lower kafka.session_timeout to twice the brokers'"
        " transaction.max.timeout.ms, or less",
        errors.InconsistentGroupProtocolError: "other programs use kafka.group; choose another",
        errors.InvalidGroupIdError: "choose another kafka.group",
        errors.FencedInstanceIdError: "another worker has joined with this kafka.instance_id;"
        " give each its own",
        errors.InvalidReplicationFactorError: "lower kafka.replication_factor",
        errors.InvalidReplicationAssignmentError: "create the topics yourself",
        errors.InvalidPartitionsError: "create the topics yourself",
        errors.InvalidConfigurationError: "create the topics yourself",
        errors.PolicyViolationError: "create the topics yourself, or ask what the brokers allow",
        errors.InvalidTopicError: "give the service's topics other names",
        errors.MessageSizeTooLargeError: "raise max.message.bytes on the service's topics, and"
        " check any max.request.size and batch.size among the properties",
        errors.RecordListTooLargeError: "raise segment.bytes on the service's topics",
        errors.InvalidRecordError: "check the topic's cleanup.policy, since a compacted one takes"
        " no record without a key, and any limit on its timestamps or schemas",
        errors.InvalidTimestampError: "set this machine's clock, or widen the topic's"
        " message.timestamp.before.max.ms and message.timestamp.after.max.ms",
        errors.OffsetMetadataTooLargeError: "raise the brokers' offset.metadata.max.bytes",
        errors.InvalidCommitOffsetSizeError: "raise max.message.bytes on __consumer_offsets",
        errors.InvalidRequiredAcksError: "the brokers must allow acks=all",
        errors.UnsupportedCompressionTypeError: "choose another compression.type",
        errors.UnsupportedForMessageFormatError: "raise the topic's message.format.version",
        errors.UnsupportedVersionError: "use Kafka 2.5 or later",
        errors.InvalidRequestError: "the broker's log says why; it must support transactions",
    }.items()
}


def refusal(code: int | None, said: object) -> SetupError | None:
    """The error to end with, if the protocol's error `code` is one of these."""
    if code not in REMEDIES:
        return None
    return SetupError(f"Kafka says {hidden(said)}: {REMEDIES[code]}")
