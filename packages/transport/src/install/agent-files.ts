import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { closing, toDroverError } from '@drover/core/toolkit';

/** The files on this host that make up an agent. */
export interface AgentFiles {
  bundle: string;
  /** The optional addon for sparse files, if it is installed for Linux. */
  addon: string | undefined;
  /** Node programs, in the order to try them. */
  runtimes: string[];
  /** Changes whenever any of them does. It spares reading 100 MB of Node for each connection. */
  fingerprint: string;
}

/** What `uname -m` says for each machine number of ELF. */
const elfMachines = new Map([
  [62, 'x86_64'],
  [183, 'aarch64'],
  [21, 'ppc64le'],
  [22, 's390x'],
]);

function findAddon(): string | undefined {
  try {
    const besideKoffi = createRequire(createRequire(import.meta.url).resolve('koffi'));
    const folder = dirname(besideKoffi.resolve(`@koromix/koffi-linux-${process.arch}`));
    return besideKoffi.resolve(join(folder, `linux_${process.arch}`, 'koffi.node'));
  } catch {
    return undefined;
  }
}

export async function findAgentFiles(runtimes: string[]): Promise<AgentFiles> {
  const [bundle, addon] = [createRequire(import.meta.url).resolve('#agent'), findAddon()];
  const hash = createHash('sha256').update(await digestOf(bundle));
  for (const path of addon ? [addon, ...runtimes] : runtimes) {
    const { size, mtimeMs } = await stat(path).catch((error: unknown) =>
      Promise.reject(toDroverError(error, `Reading ${path}`)),
    );
    hash.update(JSON.stringify([path, size, mtimeMs]));
  }
  return { bundle, addon, runtimes, fingerprint: hash.digest('hex').slice(0, 32) };
}

export async function digestOf(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path, { highWaterMark: 1024 * 1024 })) hash.update(chunk);
  return hash.digest('hex');
}

/** The kind of Linux machine that a program is for, or `undefined` if it is for another system. */
export async function machineOf(path: string): Promise<string | undefined> {
  const { buffer: header } = await closing(await open(path), (file) => file.read(Buffer.alloc(20), 0, 20, 0));
  if (header.toString('latin1', 0, 4) !== '\x7fELF') return undefined;
  return elfMachines.get(header[5] === 1 ? header.readUInt16LE(18) : header.readUInt16BE(18));
}
