#!/usr/bin/env bash
# Runs the kernel tests on the AVX-512 back end, on a machine that lacks it. Needs cargo and x86-64
# Debian bookworm, and root if a package is missing. Arguments go to the test program.
#
# qemu has no AVX-512, but Bochs emulates a whole Skylake-X computer. It boots Debian's Linux and
# runs the ordinary test program there, so detection, dispatch and the compiled instructions are the
# real ones. It says nothing about speed, and trusts Bochs to match the hardware.
set -euo pipefail
cd "$(dirname "$0")/../rust-kernels"

cache=${XDG_CACHE_HOME:-$HOME/.cache}/nearlist/avx512
packages=(bochs bochs-term bochsbios vgabios isolinux syslinux-common genisoimage cpio gcc libc6-dev)

if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq -o DPkg::Lock::Timeout=300 \
    --no-install-recommends "${packages[@]}"
fi

mkdir -p "$cache"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/disc" "$work/root"

# Caches one file of a package as $1, without installing the package.
extract() {
  [ -f "$cache/$1" ] && return
  (cd "$work" && apt-get -o "APT::Sandbox::User=$(id -un)" download -qq "$2")
  dpkg --fsys-tarfile "$work/$2"_*.deb | tar -xO --wildcards "$3" >"$work/$1"
  mv "$work/$1" "$cache/$1"
}
image=$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends: linux-image/ { print $2 }')
extract linux "$image" './boot/vmlinuz-*'
extract busybox busybox-static '*/bin/busybox'

export RUSTFLAGS='-C target-feature=+crt-static'
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-target}/avx512
program=$(cargo test -p nearlist-simd --test kernels --target x86_64-unknown-linux-gnu --no-run \
  --message-format json-render-diagnostics | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p')

cp "$program" "$work/root/kernels"
cp "$cache/busybox" "$work/root"
cp "$cache/linux" /usr/lib/ISOLINUX/isolinux.bin /usr/lib/syslinux/modules/bios/ldlinux.c32 "$work/disc"
cd "$work"
cat >root/init <<END
#!/busybox sh
NEARLIST_EXPECTED_BACKEND=avx512 /kernels --color never ${*@Q}
echo "exit status \$?"
exec /busybox cat
END
chmod +x root/*
printf '%s\n' init busybox kernels | cpio --quiet -o -H newc -D root >disc/initrd

# Linux turns AVX off if the reported sizes of register state disagree, so it gets the plain format.
cat >disc/isolinux.cfg <<END
default linux initrd=initrd console=ttyS0,115200 quiet mitigations=off cryptomgr.notests \
clearcpuid=xsaves,xsavec,pku
END
genisoimage -quiet -o disc.iso -b isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table disc

cat >bochsrc <<END
cpu: model=corei7_skylake_x, ips=200000000
memory: guest=256, host=256
clock: sync=none
ata0-master: type=cdrom, path=disc.iso, status=inserted
boot: cdrom
com1: enabled=1, mode=file, dev=console
display_library: term
speaker: enabled=0
sound: driver=dummy
log: bochs.log
END

# Debian's Bochs starts in its debugger.
echo continue >debugger
touch console
TERM=vt100 timeout -s KILL 900 bochs -q -f bochsrc -rc debugger </dev/null >bochs.out 2>&1 &
emulator=$!
disown
# An alarm makes `timeout` act at once.
trap 'kill -ALRM "$emulator" 2>/dev/null || true; rm -rf "$work"' EXIT

while kill -0 "$emulator" 2>/dev/null && ! grep -qE 'exit status [0-9]|Kernel panic' console; do
  sleep 1
done
cat console
grep -q 'exit status' console || tail bochs.out bochs.log
grep -q 'exit status 0' console
