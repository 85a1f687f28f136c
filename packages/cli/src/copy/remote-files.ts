import { DroverError } from '@drover/core';
import { runScript } from '@drover/core/toolkit';
import type { HostTransport } from '@drover/transport';
import type { Account } from './address.js';
import type { Files } from './files.js';

// Any of these may run twice, if the connection is lost.
const scripts = {
  look: `
    readlink -mz -- "$1"
    if [ -e "$1" ]; then
      TZ=UTC stat -L --printf '%F\\0%s\\0%d %i\\0%t:%T\\0%i %w\\0%y %z\\0' -- "$1"
      cat /proc/sys/kernel/random/boot_id
    fi
    if [ -b "$1" ]; then
      printf '\\0'
      sync "$1" 2>/dev/null || true
      cat "/sys/dev/block/$(printf %d:%d $(stat -Lc '0x%t 0x%T' -- "$1"))/stat" 2>/dev/null || true
    fi`,
  touch: `mkdir -p "\${1%/*}/"; (set -C; umask 0; : >"$1") 2>/dev/null || true`,
  create: `mkdir -p "\${1%/*}/"; umask 077; truncate -s "$2" "$1"; sync "$1" "\${1%/*}/"`,
  resize: 'truncate -s "$2" "$1"; sync "$1"',
  replace: `
    if [ -e "$1" ]; then
      if [ -e "$2" ]; then chown --reference="$2" "$1" 2>/dev/null || true; chmod --reference="$2" "$1"; fi
      mv -fT "$1" "$2"
    fi
    sync "$2" "\${2%/*}/"`,
  remove: 'rm -f "$1"',
};

/** Once the command is cancelled, a dead connection must not keep it from ending. */
const lastWordMs = 10_000;

/** Packs a device's numbers as the kernel reports them here. */
function deviceNumber(hex: string): number {
  const [major = 0, minor = 0] = hex.split(':').map((part) => Number.parseInt(part, 16));
  return major * 2 ** 8 + (minor % 2 ** 8) + Math.floor(minor / 2 ** 8) * 2 ** 20;
}

/** Raw files on an SSH host. */
export function remoteFiles(transport: HostTransport, { host, port }: Account, signal: AbortSignal): Files {
  const run = (script: string, action: string, ...args: string[]): Promise<string> =>
    runScript(transport.shell, script, {
      action: `${action} on ${host}`,
      args,
      signal: signal.aborted ? AbortSignal.timeout(lastWordMs) : signal,
    });
  return {
    host: `${host}:${port}`,
    async look(name) {
      const output = await run(scripts.look, `Looking for ${name}`, name);
      const [path = name, kind, size, file, device = '', identity, times, boot = '', counts = ''] =
        output.split('\0');
      if (!kind) return { path, found: undefined };
      const isFile = kind.startsWith('regular');
      if (!isFile && !kind.startsWith('block'))
        throw new DroverError(
          'INVALID_INPUT',
          `${path} on ${host} is a ${kind}. Name a file or a block device.`,
        );
      const place = `${boot.trim()} ${isFile ? file : `device ${deviceNumber(device)}`}`;
      // After a reboot, a device's name may be another disk's.
      const found = { isFile, sizeBytes: Number(size), place, identity: isFile ? `${identity}` : place };
      // Of a device's statistics, the sectors written and discarded.
      const changed = counts
        .trim()
        .split(/\s+/)
        .filter((_, field) => field === 6 || field === 13);
      return { path, found: { ...found, version: isFile ? `${size} ${times}` : changed.join(' ') } };
    },
    create: async (path, sizeBytes) =>
      void (await run(scripts.create, `Creating ${path}`, path, `${sizeBytes}`)),
    touch: async (path) => void (await run(scripts.touch, `Creating ${path}`, path)),
    lock: (path, mode) => transport[mode === 'read' ? 'openReader' : 'openWriter'](path, { signal }),
    resize: async (path, sizeBytes) =>
      void (await run(scripts.resize, `Resizing ${path}`, path, `${sizeBytes}`)),
    replace: async (from, to) => void (await run(scripts.replace, `Replacing ${to}`, from, to)),
    remove: async (path) => void (await run(scripts.remove, `Deleting ${path}`, path)),
    openReader: (path) => transport.openReader(path, { signal }),
    openWriter: (path) => transport.openWriter(path, { signal }),
  };
}
