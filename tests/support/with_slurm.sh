#!/usr/bin/env bash
# Run a command beside a one-node Slurm, then list the jobs that it left behind.
# Start this as root under `unshare --net`: unshare --net with_slurm.sh COMMAND...
set -euo pipefail
home=$(mktemp -d)
host=$(hostname -s)
trap 'kill $(jobs -p); wait; rm -rf "$home"' EXIT

ip link set lo up
ip address add 127.0.0.2/8 dev lo  # Slurm's look-up needs a second address
mkdir "$home/state" "$home/spool"
chmod 755 "$home"
(umask 077 && head -c 128 /dev/urandom >"$home/key")
export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/ctld.pid
SlurmdPidFile=$home/d.pid
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES State=UP
CONF

soon() {
    for _ in {1..300}; do eval "$1" && return; sleep 0.1; done
    echo "gave up waiting until: $1" && cat "$home/log" && return 1
}
munged --foreground --force --key-file="$home/key" --socket="$home/munge.sock" \
    --pid-file="$home/munge.pid" --seed-file="$home/seed" &>>"$home/log" &
soon '[ -S "$home/munge.sock" ]'
slurmctld -D &>>"$home/log" &
slurmd -D &>>"$home/log" &
soon '[ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]'

"$@"
soon '[ -z "$(squeue --noheader)" ]'
echo "Slurm ran $(squeue --noheader --states=all | wc -l) jobs, and none is left."
