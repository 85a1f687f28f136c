import type { RunOptions } from '@drover/core';
import { type Commands, script } from './commands.js';

/** Text files by absolute path in the guest. */
export type Files = Map<string, string>;

const environment = [
  'PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
  'LC_ALL=C',
  'DEBIAN_FRONTEND=noninteractive',
];

const readScript = `IFS=
for pattern; do for file in $pattern; do
  if [ -f "$file" ]; then printf '%s\\0' "$file"; tr -d '\\000' <"$file" || exit; printf '\\0'; fi
done; done`;

const listScript = `IFS=
for pattern; do for file in $pattern; do if [ -e "$file" ]; then printf '%s\\0' "$file"; fi; done; done`;

const writeScript = `[ -e "$1" ] || { mkdir -p "\${1%/*}" && : >"$1" && chmod "$2" "$1"; } && cat >"$1"`;

const utf8 = (text: string): string => Buffer.from(text, 'latin1').toString();

/** A mounted guest. Everything runs inside its root, so that its symbolic links mean what they mean to it. */
export class Guest {
  readonly changes: string[] = [];
  readonly warnings: string[] = [];

  constructor(
    readonly commands: Commands,
    readonly root: string,
  ) {}

  /** @param action Completes "Could not …". */
  run(action: string, command: readonly string[], options?: RunOptions): Promise<string> {
    return this.commands.run(action, this.inside(command), options);
  }

  async succeeds(command: readonly string[]): Promise<boolean> {
    return (await this.commands.attempt(this.inside(command))).exitCode === 0;
  }

  /** Reads all the files that match some glob patterns, in one round trip. */
  async read(...patterns: string[]): Promise<Files> {
    const fields = (await this.run(`read ${patterns.join(', ')}`, script(readScript, ...patterns))).split(
      '\0',
    );
    const files: Files = new Map();
    for (let at = 0; at + 1 < fields.length; at += 2) files.set(utf8(fields[at] ?? ''), fields[at + 1] ?? '');
    return files;
  }

  /** The existing paths that match some glob patterns. */
  async list(...patterns: string[]): Promise<string[]> {
    return utf8(await this.run(`list ${patterns.join(', ')}`, script(listScript, ...patterns)))
      .split('\0')
      .slice(0, -1);
  }

  /** An existing file keeps its owner and mode; `mode` is for a new one. */
  async write(path: string, content: string, mode = '644'): Promise<void> {
    await this.run(`write ${path}`, script(writeScript, path, mode), {
      stdin: Buffer.from(content, 'latin1'),
    });
  }

  /** Writes the files that differ from `before`, and gives their paths. */
  async update(before: Files, after: Files, modeOf?: (path: string) => string): Promise<string[]> {
    const changed = [...after].filter(([path, content]) => before.get(path) !== content);
    for (const [path, content] of changed) await this.write(path, content, modeOf?.(path));
    return changed.map(([path]) => path);
  }

  private inside(command: readonly string[]): string[] {
    return ['env', '-i', ...environment, 'chroot', this.root, ...command];
  }
}
