"""The loop of a worker process. The messages are described in `src/workers/protocol.ts`."""

import json
import os
import sys

REPLY_DESCRIPTOR = 3


def answer_calls(worker: object) -> None:
    with os.fdopen(REPLY_DESCRIPTOR, "w") as replies:
        for line in sys.stdin:
            request = json.loads(line)
            try:
                reply = getattr(worker, request["call"])(request)
            except Exception as error:
                reply = {"error": f"{type(error).__name__}: {error}"}
            print(json.dumps(reply), file=replies, flush=True)
