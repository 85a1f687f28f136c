import { spawn } from 'node:child_process';
import { mkdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import {
  type CallOptions,
  type DiskReader,
  DroverError,
  type ProviderContext,
  type Resource,
} from '@drover/core';
import { timeLimitOf } from '@drover/core/http';
import {
  detail,
  type Findings,
  findProgram,
  missingPackage,
  readFileIfPresent,
  runProgram,
  toDroverError,
  waitFor,
} from '@drover/core/toolkit';
import { openNbd } from '@drover/nbd';
import type { VirtualDisk } from '../inventory/disks.js';
import type { VsphereSourceOptions } from '../options.js';
import type { Setup } from '../setup.js';
import { adapted, type DiskAccess, type View } from './disk-access.js';

/** How long VDDK gets to tell the host that it has closed the disk. */
const stopTimeoutMs = 30_000;
const passwordDescriptor = 3;

const startTimeoutMs = ({ vim }: Setup): number => timeLimitOf(vim.connection, {}).seconds * 1000;

const nbdkitOf = async ({ nbdkit_path }: VsphereSourceOptions): Promise<string> =>
  nbdkit_path ?? (await findProgram('nbdkit')) ?? 'nbdkit';

/** Has nbdkit load the library, which is the only proof that it can. */
export async function checkVddk(setup: Setup, findings: Findings, { signal }: CallOptions): Promise<void> {
  const { options } = setup;
  const command = [await nbdkitOf(options), 'vddk', '--dump-plugin', `libdir=${options.vddk_libdir}`];
  try {
    if (
      /^vddk_(dll|library_version)=/m.test(
        await runProgram(command, { signal, timeoutMs: startTimeoutMs(setup) }),
      )
    )
      return;
    const fix = 'Name the folder vmware-vix-disklib-distrib, of a version that this nbdkit knows.';
    findings.add(
      'error',
      'invalid-input',
      `vddk_libdir: nbdkit finds no VDDK in ${options.vddk_libdir}. ${fix}`,
    );
  } catch (error) {
    signal?.throwIfAborted();
    const from = { apt: 'nbdkit nbdkit-plugin-vddk', dnf: 'nbdkit nbdkit-vddk-plugin' };
    const { severity, code, message } = missingPackage("nbdkit's vddk plugin", from, 'use VDDK');
    findings.add(severity, code, `${message} ${toDroverError(error).message}`);
  }
}

async function pluginArguments(
  { vim, options }: Setup,
  view: View,
  disk: VirtualDisk,
  call: CallOptions,
): Promise<string[]> {
  const { hostname, port } = new URL(vim.connection.url);
  const parameters = {
    libdir: options.vddk_libdir,
    config: options.vddk_config,
    server: hostname.replace(/^\[|\]$/g, ''),
    port: port || undefined,
    user: vim.connection.username,
    password: `-${passwordDescriptor}`,
    thumbprint: (await vim.session(call)).thumbprint,
    vm: `moref=${view.machine.ref.id}`,
    snapshot: view.snapshot?.id,
    file: disk.files[0],
    transports: options.vddk_transports?.join(':'),
    compression: options.vddk_compression,
    // VDDK reads whole sectors only, and larger requests exhaust the host's NFC memory.
    minblock: disk.disk.sectorBytes,
    maxdata: '2M',
  };
  return Object.entries(parameters).flatMap(([key, value]) => (value === undefined ? [] : `${key}=${value}`));
}

const folderOf = (resource: Resource): string =>
  join(detail(resource, 'parent') ?? tmpdir(), `drover-${resource.id}`);

/** nbdkit ends with this process, so only the folder of its socket can be left. */
export const deleteSocketFolder = (resource: Resource): Promise<void> =>
  rm(folderOf(resource), { recursive: true, force: true });

async function openDisk(
  setup: Setup,
  view: View,
  disk: VirtualDisk,
  context: ProviderContext,
): Promise<DiskReader> {
  const { signal } = context;
  const parameters = await pluginArguments(setup, view, disk, context);
  const folder = folderOf(await context.resources.track('socket-folder', { parent: tmpdir() }));
  await mkdir(folder, { mode: 0o700 });
  const [socketPath, readyFile] = [join(folder, 's'), join(folder, 'pid')];
  const flags = [
    '--exit-with-parent',
    '--foreground',
    '--readonly',
    '--unix',
    socketPath,
    '--pidfile',
    readyFile,
  ];
  const child = spawn(
    await nbdkitOf(setup.options),
    [...flags, '--filter=blocksize', 'vddk', ...parameters],
    {
      stdio: ['ignore', 'ignore', 'pipe', 'pipe'],
    },
  );
  let [log, hasEnded] = ['', false];
  const note = (text: unknown): void => {
    log = (log + text).slice(-1500);
  };
  child.on('error', note).stderr?.on('data', note);
  const ended = new Promise((resolve) => child.once('close', resolve)).then(() => {
    hasEnded = true;
  });
  const pipe = child.stdio[passwordDescriptor];
  if (pipe instanceof Writable) pipe.on('error', () => undefined).end(`${setup.vim.connection.password}\n`);
  const stop = async (): Promise<void> => {
    const timer = setTimeout(() => child.kill('SIGKILL'), stopTimeoutMs);
    child.kill();
    await ended.finally(() => clearTimeout(timer));
  };
  // The NBD protocol carries only a number, and the cause is in the log.
  const explained = (thrown: unknown): DroverError => {
    const { code, message, retryable } = toDroverError(thrown);
    return new DroverError(code, `VDDK could not read ${disk.files[0]}: ${message} ${log.trim()}`.trim(), {
      retryable,
    });
  };
  try {
    const isReady = async (): Promise<boolean> => {
      if (hasEnded) throw new DroverError('PLATFORM_FAILED', 'nbdkit ended.');
      return (await readFileIfPresent(readyFile)) !== undefined;
    };
    await waitFor(isReady, {
      timeoutMs: startTimeoutMs(setup),
      intervalMs: 100,
      signal,
      explain: () => 'nbdkit did not start within operation_timeout_seconds.',
    });
    // Each connection would open the disk again, and count against the host's limit.
    const reader = await openNbd({ socketPath }, { connections: 1, signal });
    return adapted(reader, {
      remote: true,
      read: (buffer, offset, options) =>
        reader.read(buffer, offset, options).catch((error: unknown) => Promise.reject(explained(error))),
      close: () => reader.close().finally(stop),
    });
  } catch (error) {
    await stop();
    throw explained(error);
  }
}

export const vddkAccess = (setup: Setup, view: View, context: ProviderContext): DiskAccess => ({
  open: (disk, { signal = context.signal }) => openDisk(setup, view, disk, { ...context, signal }),
  close: async () => undefined,
});
