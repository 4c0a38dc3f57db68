#!/usr/bin/env bash
# Assembles FOLDER/rustc, a compiler that can target wasm32-wasip2, from Debian's packages.
# Needs no root and writes only to FOLDER.
#
#   debian.sh FOLDER
#
# Debian ships a current rustc with its library source but no wasm standard library for it,
# so the library is built once. The linkers come from the rustc already on PATH.
set -euo pipefail

home=$1
usr=$home/root/usr

if ! command -v apt-get >/dev/null; then
  echo "This is not a Debian system, so its packages cannot supply the target." >&2
  exit 1
fi
mkdir -p "$home"
exec 9>"$home/lock" && flock 9
[[ -e $home/ready ]] && exit

unpack_packages() {
  local apt=(apt-get -qq -o "Dir::State::Lists=$home/lists" -o "Dir::Cache=$home/apt" -o APT::Sandbox::User="$(id -un)")
  local wanted=(rustc-web rust-web-src wasi-libc)
  mkdir -p "$home"/{lists/partial,apt/archives/partial,debs}
  "${apt[@]}" update
  cd "$home/debs"
  "${apt[@]}" --simulate --no-install-recommends install "${wanted[@]}" |
    awk '/^Inst/ { print $2 }' | xargs "${apt[@]}" download "${wanted[@]}"
  for deb in *.deb; do dpkg -x "$deb" "$home/root"; done
}

write_wrapper() {
  local linkers
  linkers=$(rustc --print sysroot)/lib/rustlib/$(rustc --print host-tuple)/bin
  cat >"$home/rustc" <<WRAPPER
#!/bin/sh
export LD_LIBRARY_PATH="$usr/lib:$usr/lib/$(uname -m)-linux-gnu" PATH="\$PATH:$linkers"
exec "$usr/bin/rustc" "\$@"
WRAPPER
  chmod +x "$home/rustc"
}

build_standard_library() {
  local lib=$usr/lib/rustlib/wasm32-wasip2/lib
  mkdir -p "$home/std/src" "$lib/self-contained"
  cd "$home/std"
  printf '[package]\nname = "empty"\nedition = "2024"\n[profile.release]\npanic = "abort"\n[workspace]\n' >Cargo.toml
  : >src/lib.rs
  unset CARGO_ENCODED_RUSTFLAGS CARGO_BUILD_BUILD_DIR
  RUSTC=$home/rustc RUSTC_BOOTSTRAP=1 RUSTFLAGS="-Zforce-unstable-if-unmarked -Cembed-bitcode=yes" \
    cargo build --quiet --release --target wasm32-wasip2 -Zbuild-std=std,panic_abort --target-dir target
  cp target/wasm32-wasip2/release/deps/*.{rlib,rmeta} "$lib"
  rm "$lib"/libempty-*
  cp "$usr"/lib/wasm32-wasi/{libc.a,crt1-*.o} "$lib/self-contained"
}

echo "Assembling a wasm32-wasip2 toolchain from Debian's packages in $home (once, about a minute)" >&2
# An interrupted run may have left half of anything.
rm -rf "$home"/{root,debs,lists,apt,std}
(unpack_packages) >&2
write_wrapper
(build_standard_library) >&2
rm -rf "$home"/{debs,lists,apt,std}
touch "$home/ready"
