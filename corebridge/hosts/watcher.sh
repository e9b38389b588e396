# Runs one job on a host that has only a POSIX shell; watcher.py does the same on the driver's machine.
# Set above: folder, books, stdout, stderr, marker, timeout (0 for none), grace, idle, shell.
#   watcher.sh            inside a batch job
#   watcher.sh detached   on its own, so the command gets a session too
#   watcher.sh sweep      kills what a killed watcher left behind; fails if there was anything

mode=$1 leader=0 known= ending= signalled=
cd "$folder" || exit 1

# One line for each process: id, parent, group, session, state, CPU time in hundredths of a second.
process_table() {
    if [ -e /proc/self/stat ]; then
        cat /proc/[0-9]*/stat 2>/dev/null | LC_ALL=C awk '
            { pid = $1; sub(/.*\) /, "") }
            $1 != "Z" || $18 > 1 { print pid, $2, $3, $4, $1, $12 + $13 + $14 + $15 }'
    else
        ps -A -o pid= -o ppid= -o pgid= -o state= -o time= | LC_ALL=C awk '
            $4 !~ /^Z/ { n = split($5, t, ":"); print $1, $2, $3, -1, substr($4, 1, 1), 6000 * t[n - 1] + 100 * t[n] }'
    fi
}

# Sets known to the job's processes, used to their CPU time, and active to how many wait for a core or a disk.
# They are those with the marker, in the command's group or session, or known before, and all their descendants.
# The command's id is forgotten once nothing uses it, as it may then be given to a stranger.
survey() {
    marked=$(grep -l -s -z -x -F -e "$marker" /proc/[0-9]*/environ 2>/dev/null | tr -c '0-9' ' ')
    read -r leader used active known <<END
$(process_table | awk -v seeds="$marked $known" -v leader="$leader" '
    BEGIN { split(seeds, list, " "); for (i in list) ours[list[i]] = 1 }
    { parent[$1] = $2; state[$1] = $5; cpu[$1] = $6 }
    leader && ($1 == leader || $3 == leader || $4 == leader) { ours[$1] = 1; in_use = leader }
    END {
        do {
            grew = 0
            for (p in parent) if (!(p in ours) && (parent[p] in ours)) grew = ours[p] = 1
        } while (grew)
        for (p in parent) if (p in ours) { all = all " " p; used += cpu[p]; active += state[p] ~ /[RD]/ }
        printf "%d %.0f %d %s\n", in_use, used, active, all
    }')
END
    [ -n "$known" ]
}

end_processes() {
    survey || return 0
    kill -s TERM $known 2>/dev/null
    waited=0
    while survey; do
        [ "$waited" -ge "$grace" ] && kill -s KILL $known 2>/dev/null
        sleep 1
        waited=$((waited + 1))
    done
}

# Waits a second. Fails, with the reason in `ending`, if the job must end. Counting seconds, rather than reading the
# clock, leaves out the time for which a batch system suspends the job.
tick() {
    sleep 1
    ticks=$((ticks + 1))
    [ $((ticks % 30)) -eq 0 ] && touch -c "$books/claim"
    if [ -e "$books/claim" ]; then missing=0; else missing=$((missing + 1)); fi
    if [ -e "$books/cancel" ]; then ending=cancelled
    elif [ -n "$signalled" ] || [ "$missing" -ge 60 ] || ! kill -s 0 $$ 2>/dev/null; then ending=lost
    elif [ "$timeout" -gt 0 ] && [ "$ticks" -ge "$timeout" ]; then ending=timed_out
    fi
    [ -z "$ending" ]
}

# Runs beside the command, so that the main shell can wait for that and see its exit at once.
watchdog() {
    trap 'exit' USR1
    trap 'signalled=1' TERM
    while tick; do :; done
    trap '' USR1
    echo "$ending" >"$books/ending"
    end_processes
}

# Some launchers return at once and leave the solver running; some solvers leave an idle helper.
await_leftovers() {
    ticks=$(($(date +%s) - ${began%%.*})) mark=0 quiet=0
    while survey; do
        if [ $((used - mark)) -ge 10 ] || [ $((mark - used)) -ge 10 ]; then mark=$used quiet=0; fi
        if [ "$quiet" -ge "$idle" ] && [ "$active" -eq 0 ]; then break; fi
        quiet=$((quiet + 1))
        tick || break
    done
}

run_command() {
    session=
    if [ "$mode" = detached ]; then session=$(command -v setsid) || set -m; fi # without setsid, a group at least
    $session env "$marker" "$shell" "$books/command.sh" >"$stdout" 2>"$stderr" </dev/null &
    leader=$!
    set +m
    watchdog &
    dog=$!
    wait "$leader"
    code=$?
    kill -s USR1 "$dog" 2>/dev/null
    if [ -e "$books/ending" ]; then
        wait "$dog"
        read -r ending <"$books/ending"
    elif [ -z "$signalled" ]; then
        await_leftovers
        [ -z "$known" ] && return
    fi
    end_processes
}

if [ "$mode" = sweep ]; then
    survey || exit 0
    kill -s KILL $known
    exit 1
fi

trap 'signalled=1' TERM
claim="$$ $(uname -n)"
(set -C && echo "$claim" >"$books/claim") || exit 1
exec >/dev/null

began=$(date +%s.%N) code=0 ticks=0 missing=0
if [ -e "$books/cancel" ]; then ending=cancelled; else run_command; fi
[ -z "$ending" ] && [ -n "$signalled" ] && ending=lost
# A solver may have filled the disk. The result is safe as long as this keeps trying.
line="${ending:-exited} $code $began $(date +%s.%N)"
until echo "$line" >"$books/exit.part" && mv -f "$books/exit.part" "$books/exit"; do
    [ -e "$books/claim" ] && [ -z "$signalled" ] || exit 1
    sleep 5
done
exit "$code"
