#!/usr/bin/env bash
# bash tools/slurm.sh: starts a private Slurm queue of one node, runs tools/slurm-fit.R on it, and stops it. It uses the
# installed reckon. Its daemons listen on the loopback address only, and keep their files in a temporary folder.
set -euo pipefail
tools=$(cd "$(dirname "$0")" && pwd)
PATH=$PATH:/usr/sbin

fail() {
  echo "$1" >&2
  exit 1
}

for program in munged mungekey slurmctld slurmd sbatch ss; do
  command -v "$program" >/dev/null ||
    fail "There is no $program. On Debian: apt-get install slurm-wlm munge iproute2 r-cran-future.batchtools"
done
Rscript -e 'for (name in c("reckon", "future.batchtools")) loadNamespace(name)' 2>/dev/null ||
  fail "Install the R packages reckon and future.batchtools first."

# Slurm binds to whatever the machine's own name stands for.
host=$(hostname -s)
for name in "$host" "$(hostname)"; do
  if getent ahostsv4 "$name" | grep -qv '^127\.'; then
    fail "The name $name is not a loopback address, so the queue would be open to the network."
  fi
done

work=$(mktemp -d)
chmod 755 "$work"
daemons=()
stop() {
  local status=$?
  if ((${#daemons[@]} == 3)); then
    timeout 20 scancel --partition=reckon || true
    for _ in {1..20}; do
      if [[ -z $(timeout 5 squeue --noheader) ]]; then break; fi
      sleep 1
    done
  fi
  if ((status != 0)); then tail -n 5 "$work"/*.log >&2 || true; fi
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$work"
}
trap stop EXIT

start() {
  "$@" >"$work/$1.log" 2>&1 &
  daemons+=($!)
}

wait_until() {
  for _ in {1..60}; do
    if "$1"; then return; fi
    sleep 1
  done
  fail "Slurm did not start: $1 is still false."
}

# batchtools finds its jobs by this name, and takes them for lost if it is not set.
USER=$(id -un)
export USER
port=${RECKON_SLURM_PORT:-16817}
export SLURM_CONF=$work/slurm.conf
mkdir "$work/state" "$work/spool"
cat >"$SLURM_CONF" <<CONF
ClusterName=reckon
SlurmctldHost=$host
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$USER
SlurmdUser=$USER
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=$host CPUs=2
PartitionName=reckon Nodes=ALL Default=YES
CONF

munge_is_up() { [[ -S $work/munge.socket ]]; }
node_is_idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }

mungekey --create --keyfile="$work/munge.key"
start munged --foreground --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munged.pid" --seed-file="$work/munged.seed"
wait_until munge_is_up
start slurmctld -D
start slurmd -D
wait_until node_is_idle

addresses=$(ss --no-header --listening --tcp --numeric "sport = $port or sport = $((port + 1))" | awk '{print $4}')
if grep -qv '^127\.' <<<"$addresses"; then fail "Slurm listens beyond the loopback address: $addresses"; fi
echo "$(sinfo --version) listens on $(xargs <<<"$addresses")"

cd "$work"
Rscript "$tools/slurm-fit.R"
