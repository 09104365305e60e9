#!/bin/sh
# A token server with a bug: it counts upwards, and forgets to skip its own secret.
secret=3
echo "secret $secret" >/dev/null
for token in 1 2 3 4; do
    echo "token $token"
done
