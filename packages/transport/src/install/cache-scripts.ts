// The cache on the far host holds files/DIGEST, and for each fingerprint a folder agents/FINGERPRINT of links to
// them. Every script takes the cache folder, or nothing for the default, as its first argument.

const enter = `
umask 077
cache=\${1:-\${XDG_CACHE_HOME:-$HOME/.cache}/drover/agent}
shift`;

/** Prints `+` and becomes the agent, or prints `-`. We run what is there, so nobody else may own the folder. */
export const launchScript: string = `${enter}
if [ -O "$cache" ] && [ -x "$cache/agents/$1/node" ]; then
  printf +
  exec env -u NODE_OPTIONS "$cache/agents/$1/node" "$cache/agents/$1/agent.mjs"
fi
printf -`;

/** Prints the kind of machine, and then `have DIGEST` or `unfit DIGEST` for each digest given that is known here. */
export const surveyScript: string = `${enter}
mkdir -p "$cache/files" "$cache/agents"
[ -O "$cache" ] || { echo "$cache belongs to another user" >&2; exit 1; }
cd "$cache"
uname -sm
find agents -mindepth 1 -maxdepth 1 -mtime +30 -exec rm -rf {} + || true
find files -type f -links 1 -mtime +1 -exec rm -f {} + || true
for digest; do
  if [ -e "files/$digest.unfit" ]; then echo "unfit $digest"
  elif [ -f "files/$digest" ] && [ "$(sha256sum <"files/$digest")" = "$digest  -" ]; then echo "have $digest"; fi
done`;

/** Stores its gzipped input, if that has the digest given. */
export const uploadScript: string = `${enter}
partial=$cache/files/partial.$$
trap 'rm -f "$partial"' EXIT
trap exit HUP TERM PIPE
gzip -dc >"$partial"
[ "$(sha256sum <"$partial")" = "$1  -" ] || { echo "the upload arrived damaged" >&2; exit 1; }
chmod 700 "$partial"
mv "$partial" "$cache/files/$1"`;

/**
 * Takes a fingerprint and the digests of the bundle, the addon and a runtime. Without a runtime it tries the host's
 * own Node. It keeps the folder only if the agent runs from it.
 */
export const assembleScript: string = `${enter}
cd "$cache"
partial=agents/partial.$$
trap 'rm -rf "$partial"' EXIT
mkdir -p "$partial/node_modules"
place() { ln "files/$1" "$partial/$2" 2>/dev/null || cp -p "files/$1" "$partial/$2"; }
place "$2" agent.mjs
if [ -n "$3" ]; then place "$3" node_modules/koffi.node; fi
if [ -n "$4" ]; then place "$4" node; else
  own=$(command -v node) && [ "$("$own" -p 'parseInt(process.versions.node) >= 20')" = true ] ||
    { echo "it has no Node 20 or later of its own" >&2; exit 1; }
  ln -s "$own" "$partial/node"
fi
status=0
answer=$(env -u NODE_OPTIONS "$partial/node" "$partial/agent.mjs" --check) || status=$?
if [ "$answer" != fits ]; then
  # A program that was killed, as for lack of memory, deserves another try.
  if [ -n "$4" ] && [ "$status" -lt 128 ]; then mv "files/$4" "files/$4.unfit" && : >"files/$4.unfit"; fi
  exit 1
fi
rm -rf "agents/$1"
mv -T "$partial" "agents/$1" || [ -d "agents/$1" ]`;
