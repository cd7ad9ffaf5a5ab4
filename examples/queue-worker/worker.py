"""Takes turns from the queue, one at a time. It has no key, no database and no Slack token."""
import asyncio
import json
import os
import time
import traceback
from pathlib import Path

from agent import answer

queue = Path(os.environ.get("QUEUE", "queue"))
while True:
    for path in queue.glob("*.job"):
        try:
            taken = path.rename(path.with_suffix(".taken"))
        except FileNotFoundError:
            continue  # Another worker has it.
        job = json.loads(taken.read_text())
        try:
            text = asyncio.run(answer(job["text"], job["mcpUrl"], job["token"]))
        except Exception:
            traceback.print_exc()
            text = "I could not finish that. Check how far it got before you ask again."
        taken.write_text(json.dumps({"to": job["to"], "text": text}))
        taken.rename(path.with_suffix(".answer"))
    time.sleep(0.2)
