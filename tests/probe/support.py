import json
import signal
import socket
import subprocess
import threading

from tools.harness import SAK, wait_for


class Running:
    """A prober's process, and the records that it has written so far."""

    def __init__(self, *arguments, start=subprocess.Popen, command=SAK):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = start([*command, "probe", *map(str, arguments)], **pipes)
        self.records = []
        said = ""
        while "from UDP port" not in said:
            line = self.process.stderr.readline()
            assert line, said
            said += line
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            self.records.append(json.loads(line))

    def _field(self, field, target, flow):
        return [
            record[field]
            for record in list(self.records)
            if field in record and (record["target"], record.get("flow", 0)) == (target, flow)
        ]

    def delays(self, target, flow=0):
        return self._field("delay_ms", target, flow)

    def routes(self, target, flow=0):
        return self._field("way_out", target, flow)

    def announcements(self, target):
        return [
            each for each in list(self.records) if "way_out" in each and each["target"] == target
        ]

    def wait_for_samples(self, target, count, flow=0):
        wanted = len(self.delays(target, flow)) + count
        until(lambda: len(self.delays(target, flow)) >= wanted)

    def stop(self):
        """Returns what it said on stderr."""
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(10) == 0
        self._reader.join()
        said = self.process.stderr.read()
        assert "Traceback" not in said, said
        return said


def until(condition, seconds=60):
    return wait_for(condition, "the prober's records", seconds=seconds, pause=0.05)


def udp(address, port=0):
    opened = socket.socket(type=socket.SOCK_DGRAM)
    opened.bind((address, port))
    opened.settimeout(5)
    return opened
