#!/usr/bin/env bash
# Runs a command beside a one-node Slurm: unshare --net --mount one_node_slurm.sh SCRATCH COMMAND...
# The namespaces keep the daemons off every network but loopback, and the configuration out of the real /etc/slurm.
set -euo pipefail
scratch=$1
shift
host=$(hostname -s)
ip link set lo up
# Slurm resolves no address at all unless one besides 127.0.0.1 is configured.
ip address add 127.0.0.2/8 dev lo
mkdir -m 700 "$scratch/key"
mkdir "$scratch"/{etc,state,spool}
cat >"$scratch/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=only Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmdParameters=config_overrides
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/controller.pid
SlurmctldLogFile=$scratch/controller.log
SlurmdPidFile=$scratch/node.pid
SlurmdLogFile=$scratch/node.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
ReturnToService=2
MailProg=$(type -P true)
CONF
mount --bind "$scratch/etc" /etc/slurm

stop() {
    for file in "$scratch"/{node,controller,munge}.pid; do
        [ ! -f "$file" ] || kill "$(cat "$file")" || true
    done
}
trap stop EXIT
mungekey --create --keyfile "$scratch/key/munge.key"
munged --force --key-file "$scratch/key/munge.key" --socket "$scratch/munge.socket" --pid-file "$scratch/munge.pid" \
    --log-file "$scratch/munge.log" --seed-file "$scratch/key/seed"
slurmctld
slurmd
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format %t)" = idle ] && break
    sleep 0.5
done
"$@"
