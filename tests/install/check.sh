# shellcheck shell=bash
# Reports shell functions as libtest reports tests.

# Runs function $1 until its first failing command. The rest of the arguments go to it, and into the test's name.
check() {
    local name=$* output start=$SECONDS
    set +e
    output=$(
        exec 2>&1
        set -eux -o pipefail
        "$@"
    )
    status=$?
    set -e
    ((SECONDS - start < 2)) || echo "${name// /::} took $((SECONDS - start)) s"
    if ((status == 0)); then
        echo "test ${name// /::} ... ok"
    else
        echo "test ${name// /::} ... FAILED"
        tail --lines=30 <<<"$output" | cut --characters=-300
    fi
}

# A check without which the later ones make no sense.
require() {
    check "$@"
    ((status == 0)) || exit 1
}

# `! command` never stops a script; this does.
not() {
    ! "$@"
}

# Prints the vendor of each display that eglinfo can start, after the name of its platform.
vendors_by_platform() {
    awk '/^[A-Za-z0-9]+ platform:/ { platform = $1 } sub(/^EGL vendor string: /, "") { print platform ": " $0 }'
}
