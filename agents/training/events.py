"""TensorBoard's log of a run.

torch's writer names its file after the host, and writes on a thread that ends a full disk with a traceback.
"""

import io
import time
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from pass_env.files.atomic import writing

EVENT_FILES = "events.out.tfevents.*"


class EventWriter:
    """Appends scalars to a new file in `folder`. TensorBoard drops what earlier files hold from `purge_step` on."""

    def __init__(self, folder: Path, purge_step: int | None = None) -> None:
        self._path = folder / f"events.out.tfevents.{time.time_ns()}"
        self._append(file_version="brain.Event:2")
        if purge_step is not None:
            self._append(step=purge_step, session_log=SessionLog(status=SessionLog.START))

    def add_scalar(self, tag: str, value: Any, step: int) -> None:
        self._append(step=step, summary=Summary(value=[Summary.Value(tag=tag, simple_value=float(value))]))

    def _append(self, **content: Any) -> None:
        record = io.BytesIO()
        RecordWriter(record).write(Event(wall_time=time.time(), **content).SerializeToString())
        with writing(self._path):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                file.write(record.getvalue())
