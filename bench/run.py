"""Print every speed and memory ratio, with its baseline timed in the same run. Arguments choose sections."""

import sys

import harness  # noqa: F401
import speed_auto
import speed_before
import speed_chain
import speed_embedding
import speed_likelihood
import speed_peers
import speed_real
import speed_workflows
from brcore.support.loops import instruction_set

PARTS = (
    speed_likelihood,
    speed_real,
    speed_peers,
    speed_before,
    speed_chain,
    speed_workflows,
    speed_auto,
    speed_embedding,
)
SECTIONS = {name: section for part in PARTS for name, section in part.SECTIONS.items()}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"no section {min(unknown)}; choose from {' '.join(SECTIONS)}")
    print(f"One thread, {instruction_set()} loops.")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n{name}")
        SECTIONS[name]()
