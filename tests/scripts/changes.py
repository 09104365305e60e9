"""Compares the changes to files in a log of `strace -f -y -z` with those in a recording of the same run.

It prints the differences, and otherwise how many changes agree. strace shows a path as the call gave it, so
a relative one that has no directory descriptor is compared by its last component.
"""

import collections
import json
import os
import re
import sys

KINDS = {
    "rename": "rename renameat renameat2",
    "unlink": "unlink unlinkat rmdir",
    "mkdir": "mkdir mkdirat",
    "link": "link linkat symlink symlinkat",
    "chmod": "chmod fchmod fchmodat fchmodat2",
    "chown": "chown fchown lchown fchownat",
    "truncate": "truncate ftruncate fallocate",
    "setattr": "utime utimes utimensat setxattr fsetxattr lsetxattr removexattr fremovexattr lremovexattr",
    "fsync": "fsync fdatasync",
    "open": "open openat creat",
}
KIND_OF = {call: kind for kind, calls in KINDS.items() for call in calls.split()}
ARGUMENT = re.compile(r'(?:\w+<([^>]*)>(?:\(deleted\))?, )?"([^"]*)"|\d+<([^>]*)>')


def traced(log):
    """Gives the kind of each change, and its last path."""
    for line in log:
        call = re.match(r"\d+ +(\w+)\((.*)\) += (.*)", line)
        kind = call and KIND_OF.get(call[1])
        if kind == "open" and (call[1] == "creat" or re.search("O_WRONLY|O_RDWR", call[2])):
            path = re.search("<([^>]*)>", call[3])[1]
            if not path.startswith("pipe:"):
                yield kind, path
        elif kind and kind != "open":
            found = list(ARGUMENT.finditer(call[2]))
            directory, name, file = found[1 if kind in ("rename", "link") else 0].groups()
            by_descriptor = call[1].startswith("f") and not call[1].endswith(("at", "at2"))
            yield kind, file or (directory if by_descriptor else os.path.join(directory or "", name))


def recorded(recording, log):
    for event in map(json.loads, recording):
        kind = event.get("event")
        is_unnamed_pipe = event.get("via") == "pipe" and "path" not in event
        is_change = kind != "open" or event.get("writable") and not is_unnamed_pipe
        if kind in KINDS and is_change and event.get("path") != log:
            assert "incomplete" not in event, event
            yield kind, event.get("to", event.get("path")), event.get("to_given", event.get("given"))


log, recording = sys.argv[1:]
left = collections.defaultdict(list)
for kind, path, given in recorded(open(recording), log):
    left[kind, os.path.basename(given or path)].append((path, given))
missing, count = [], 0
for kind, path in sorted(traced(open(log)), key=lambda change: not change[1].startswith("/")):
    path = os.path.normpath(path)
    candidates = left[kind, os.path.basename(path)]
    same = next((names for names in candidates if path in names or not path.startswith("/")), None)
    if same:
        candidates.remove(same)
        count += 1
    else:
        missing.append((kind, path))
extra = [(kind, names) for (kind, _), rest in left.items() for names in rest]
print(f"only strace: {missing}\nonly Onlooker: {extra}" if missing or extra else count)
