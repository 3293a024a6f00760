# Sourced by .ci/containers where there is no Docker engine. Needs Debian, root and micromamba.
#
# No registry is asked for anything. The images are built on stand-ins made from Debian's packages,
# under the names of the real bases; Grafana has no stand-in. The stack gets a network namespace
# and an image store of its own.

work=${TMPDIR:-/tmp}/clonedrive-podman
namespace=clonedrive-check
python_base=docker.io/library/$(sed -n 's/^FROM //p' Dockerfile.server)
prometheus_image=docker.io/$(sed -n 's/.*image: \(prom\/.*\)/\1/p' docker-compose.yml)
files=$(ulimit -n) processes=4096 # By itself, Podman asks for more than it may be able to hand on.
mkdir -p "$work"

install_tools() {
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes podman runc netavark aardvark-dns \
    catatonit iptables iproute2 debootstrap prometheus >/dev/null
  micromamba create --quiet --yes --prefix "$work/compose" -c conda-forge docker-compose
}

configure() {
  export CONTAINERS_CONF=$work/containers.conf CONTAINERS_STORAGE_CONF=$work/storage.conf
  cat >"$CONTAINERS_CONF" <<END
[containers]
default_ulimits = ["nofile=$files:$files", "nproc=$processes:$processes"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "$work/tmp"
[network]
network_backend = "netavark"
END
  printf '[storage]\ndriver = "overlay"\ngraphroot = "%s"\nrunroot = "%s"\n' \
    "$work/images" "$work/run" >"$CONTAINERS_STORAGE_CONF"
  echo "services:" >"$work/override.yml"
  for service in inference controller gateway prometheus trainer car cli loadtest; do
    echo "  $service: { pull_policy: never, ulimits: { nofile: $files, nproc: $processes } }"
  done >>"$work/override.yml"
  echo "  grafana: { profiles: [absent] }" >>"$work/override.yml"
}

make_stand_ins() {
  local tree=$work/debian
  rm -rf "$tree"
  debootstrap --variant=minbase --include=python3-pip,python-is-python3,ca-certificates,wget \
    bookworm "$tree" >/dev/null
  rm "$tree"/usr/lib/python3*/EXTERNALLY-MANAGED
  # So that its pip trusts what this machine's does, and finds the wheels that `build` lends it.
  cp /etc/ssl/certs/ca-certificates.crt "$tree/etc/host-certificates.crt"
  printf '[global]\ncert = /etc/host-certificates.crt\nfind-links = /wheels\n' >"$tree/etc/pip.conf"
  install --directory "$tree/wheels"
  tar -C "$tree" -c . | podman import --quiet - "$python_base"

  cp "$(command -v prometheus)" "$tree/usr/bin/"
  install --directory --owner nobody "$tree/prometheus"
  tar -C "$tree" -c . | podman import --quiet --change USER=nobody \
    --change 'ENTRYPOINT ["prometheus"]' - "$prometheus_image"
  rm -rf "$tree"
}

# A Dockerfile, then the services that run it.
build() {
  local flags=(--file "$1" --ulimit "nofile=$files:$files" --ulimit "nproc=$processes:$processes")
  for service in "${@:2}"; do flags+=(--tag "docker.io/library/$COMPOSE_PROJECT_NAME-$service"); done
  if compgen -G "${PIP_FIND_LINKS:-/absent}/torch-*+cpu-*.whl" >/dev/null; then
    flags+=(--volume "$PIP_FIND_LINKS:/wheels:ro")
    [ "$1" = Dockerfile.server ] || flags+=(--build-arg TORCH_INDEX=https://pypi.org/simple)
  fi
  podman build --quiet --pull-never --network host "${flags[@]}" .
}

# systemd would do this.
run_health_checks() {
  while sleep 3; do
    for container in $(podman ps --quiet --filter health=starting --filter health=unhealthy); do
      "${beside_the_stack[@]}" podman healthcheck run "$container" >/dev/null 2>&1 || true
    done
  done
}

[ -x "$work/compose/bin/docker-compose" ] || install_tools
configure
podman image exists "$prometheus_image" || make_stand_ins
build Dockerfile.server inference controller gateway car cli loadtest
build Dockerfile.trainer trainer

ip netns add $namespace
trap 'kill $(jobs -p); ip netns delete $namespace' EXIT
beside_the_stack=(nsenter "--net=/run/netns/$namespace")
"${beside_the_stack[@]}" ip link set lo up
export DOCKER_HOST=unix://$work/podman.sock
"${beside_the_stack[@]}" podman system service --time 0 "$DOCKER_HOST" 2>"$work/podman.log" &
run_health_checks &

python3 run.py test --version # Installs now: the namespace has no way out.
export CHECKED_COMPOSE=$work/compose/bin/docker-compose
export COMPOSE_FILE=$PWD/docker-compose.yml:$work/override.yml
