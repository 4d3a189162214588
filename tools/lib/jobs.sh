# shellcheck shell=bash disable=SC2154
# Runs jobs side by side, one for each processor, and adds up their results. Set `logs` to an empty directory first.
#
# A job reports tests as libtest does, in lines of `test NAME ... ok|FAILED|ignored`. For each one it leaves a line of
# `RESULT <tab> SUITE <tab> NAME <tab> MACHINE` in its .results file. A fifth field has the reason for a skip.

# Reads a job's output. A job that names no test counts as one, and so does one that fails with no test to blame.
read_results() {
    awk -v suite="$1" -v machine="$2" -v status="$3" -v OFS='\t' '
        /^running [0-9]+ tests?$/ { has_tests = 1 }
        /^test .* \.\.\. / { name = $0; sub(/^test /, "", name); sub(/ +\.\.\. .*/, "", name) }
        # What a test prints can come between its name and its result.
        name != "" && match($0, /(^|\.\.\. )(ok$|FAILED$|ignored($|[, ]))/) {
            word = substr($0, RSTART, RLENGTH)
            result = word ~ /ok/ ? "passed" : word ~ /FAILED/ ? "failed" : "skipped"
            print result, suite, name, machine, substr($0, RSTART + RLENGTH)
            count[result]++; total++; name = ""
        }
        END {
            if (status != 0 && !count["failed"]) print "failed", suite, "(exit status " status ")", machine
            else if (has_tests && !total) print "failed", suite, "(no test ran)", machine
            else if (!total) print "passed", suite, "(whole)", machine
        }'
}

# Prints the closing line for the .results files given.
totals() {
    awk '{ count[$1]++ }
        END { printf "%d passed, %d failed, %d skipped\n", count["passed"], count["failed"], count["skipped"] }' "$@"
}

# Usage: report SUITE MACHINE STATUS SECONDS
report() {
    local log=$logs/$1.$2
    read_results "$1" "$2" "$3" <"$log.out" >"$log.results"
    printf '%-14s %-14s %4d s   (%s)\n' "$1" "$2" "$4" "$(totals "$log.results")"
}

run_job() {
    local suite=$1 machine=$2 log=$logs/$1.$2 start=$SECONDS status=0
    shift 2
    "$@" </dev/null >"$log.out" 2>"$log.err" || status=$?
    report "$suite" "$machine" "$status" $((SECONDS - start))
}

# Reads the output of guest/suites, and reports each suite on machine $1 as it ends.
split_suites() {
    local line suite='' start
    while IFS= read -r line; do
        case $line in
        '#begin '*) suite=${line#* } start=$SECONDS ;;
        '#end '*) report "$suite" "$1" "${line#* }" $((SECONDS - start)) && suite='' ;;
        *) printf '%s\n' "$line" >>"$logs/$suite.$1.out" ;;
        esac
    done
    [[ -z $suite ]] || report "$suite" "$1" 125 $((SECONDS - start))
}

run_guest_job() {
    local machine=$1 log=$logs/guest.$1 start=$SECONDS status=0
    shift
    "$@" </dev/null 2>"$log.out" | split_suites "$machine" || status=$?
    ((status == 0)) || report guest "$machine" "$status" $((SECONDS - start))
}

await_processor() {
    while (($(jobs -pr | wc -l) >= $(nproc))); do
        wait -n
    done
}

# Usage: job SUITE MACHINE COMMAND...
job() {
    await_processor
    run_job "$@" &
}

# Usage: guest_job MACHINE COMMAND...
guest_job() {
    await_processor
    run_guest_job "$@" &
}

any_failed() {
    grep -qs '^failed' "$logs"/*.results
}

# Lists each test that was skipped on every machine as a failure, followed by the reason for one of its skips.
tests_that_never_ran() {
    awk -F '\t' -v OFS='\t' '
        { test = $2 OFS $3; ran[test] += $1 != "skipped"; reason[test] = $5 }
        END { for (test in ran) if (!ran[test]) print "failed", test, "skipped on every machine", reason[test] }
        ' "$logs"/*.results
}

# Fails those tests, since nothing has checked their rules. The arguments are machines that were no part of this run:
# the tests that name one of them as their need are only counted.
fail_tests_that_never_ran() {
    local never_ran machine left
    never_ran=$(tests_that_never_ran)
    for machine; do
        if left=$(grep -c " on the $machine machine)$" <<<"$never_ran"); then
            say "$left tests did not run, since they need the $machine machine; see --help"
        fi
        never_ran=$(grep -v " on the $machine machine)$" <<<"$never_ran") || true
    done
    grep . <<<"$never_ran" >"$logs/never-ran.results" || true
}

# For a run whose machines are not meant to have everything: says how many such tests there are, for each reason.
count_tests_that_never_ran() {
    say "these tests ran on none of this run's machines:"
    tests_that_never_ran | cut --fields=5 | sort | uniq --count | sort --numeric-sort --reverse
}

# Waits for the jobs, shows what failed, prints the totals, and exits.
finish() {
    wait
    local results log
    for results in "$logs"/*.results; do
        log=${results%.results}
        if grep -q '^failed' "$results" && [[ -e $log.out ]]; then
            printf '\n===== %s\n' "$log.out"
            grep -hvE '(^|\.\.\. )(ok$|ignored)| took [0-9.]+ s$' "$log.out" | tail --lines=80 || true
            [[ ! -s $log.err ]] || tail --verbose --lines=40 "$log.err"
        fi
    done
    echo
    awk -F '\t' '$1 == "failed" { print "FAILED " $2 ": " $3 " (" $4 ")" }' "$logs"/*.results
    say "took $((SECONDS / 60)) min $((SECONDS % 60)) s; the logs are in $logs"
    totals "$logs"/*.results
    ! any_failed
    exit
}
