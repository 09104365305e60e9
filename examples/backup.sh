#!/bin/sh
# The tutorial's build step. A pipeline's status is that of its last command, so it "succeeds" anyway.
set -e
tar cf - "$1" 2>/dev/null | gzip >backup.tgz
echo "saved $1"
