"""What the inspector says of a batch."""

from pipeline.inspection.inspector import Inspector


def warnings_of(caplog, batch, size=10**6, live=False):
    caplog.clear()
    inspector = Inspector("line {}".format, live)
    for start in range(0, len(batch), size):
        inspector.inspect(batch[start : start + size])
    return caplog.messages
