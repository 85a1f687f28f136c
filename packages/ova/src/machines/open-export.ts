import { realpath, stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { type CallOptions, DroverError } from '@drover/core';
import { closing, noEffect, toDroverError } from '@drover/core/toolkit';
import { formatOfName, openImage } from '@drover/formats';
import { readBytes } from '../bytes/views.js';
import { type OvaSourceOptions, withOverrides } from '../options.js';
import { ovfMachines } from '../ovf/ovf-machines.js';
import { containerOf, openArchive } from '../packages/archive-package.js';
import { folderPackage } from '../packages/folder-package.js';
import type { Package } from '../packages/package.js';
import { fingerprint, type Workspace } from '../packages/workspace.js';
import { vmxMachine } from '../vmx/vmx-machine.js';
import { imageMachine } from './image-machine.js';
import type { Machine } from './machine.js';

/** The machines of one file, whose disks can be opened until it is closed. */
export interface Export {
  machines: Machine[];
  close(): Promise<void>;
}

export type ExportKind = 'archive' | 'ovf' | 'vmx' | 'image';

export interface ReadSettings {
  options: OvaSourceOptions;
  workspace: Workspace;
}

export function kindOfName(name: string): ExportKind | undefined {
  if (/\.ova(\.(gz|xz))?$/i.test(name)) return 'archive';
  if (/\.ovf$/i.test(name)) return 'ovf';
  if (/\.(vmx|vmtx)$/i.test(name)) return 'vmx';
  return formatOfName(name) || /\.img$/i.test(name) ? 'image' : undefined;
}

/** Only a file whose name says nothing is told by its content. */
async function kindOf(path: string, { options }: ReadSettings, call: CallOptions): Promise<ExportKind> {
  const named = kindOfName(path);
  if (named || options.disk_format || !(await stat(path)).isFile()) return named ?? 'image';
  const head = await closing(await openImage(path, { ...call, format: 'raw' }), (file) =>
    readBytes(file, 0, 512, call),
  );
  if (containerOf(head) || /\.(tar|tgz|txz|zip)$/i.test(path)) return 'archive';
  if (/<(\w+:)?Envelope\b/.test(head.toString('latin1'))) return 'ovf';
  if (head.length === 512 && (await stat(path)).size % 512 === 0) return 'image';
  throw new DroverError(
    'INVALID_INPUT',
    `${path} is no OVA, OVF, VMX or disk image. If it is a disk, state its format (--format raw).`,
  );
}

async function archiveMachines(
  path: string,
  files: Package & { names: string[] },
  { options }: ReadSettings,
  call: CallOptions,
): Promise<Machine[]> {
  const named = (kind: ExportKind): string[] => files.names.filter((name) => kindOfName(name) === kind);
  const machines: Machine[] = [];
  for (const name of named('ovf'))
    machines.push(...(await ovfMachines(files, name, options.deployment_option, call)));
  for (const name of machines.length > 0 ? [] : named('vmx'))
    machines.push(await vmxMachine(files, name, call));
  if (machines.length > 0) return machines;
  throw new DroverError(
    'INVALID_INPUT',
    `${path} holds no .ovf or .vmx descriptor. Export it again, or unpack it and name a disk.`,
  );
}

async function folderMachines(
  kind: ExportKind,
  path: string,
  real: string,
  files: Package,
  { options }: ReadSettings,
  call: CallOptions,
): Promise<Machine[]> {
  const name = basename(real);
  if (kind === 'ovf') return ovfMachines(files, name, options.deployment_option, call);
  if (kind === 'vmx') return [await vmxMachine(files, name, call)];
  const folder = (await stat(real)).isFile() ? files : undefined;
  const format = options.disk_format ?? formatOfName(path);
  const open = (each: CallOptions) => openImage(folder ? name : real, { ...each, folder, format });
  // A device is not opened through its folder, which therefore knows nothing of it.
  const device = folder ? undefined : { [real]: await fingerprint(real) };
  const watched = device ? { ...files, fingerprints: async () => device } : files;
  return [await imageMachine(watched, basename(path), open, call)];
}

function finish(machines: Machine[], kind: ExportKind, options: OvaSourceOptions): Machine[] {
  const seen = new Map<string, number>();
  return machines.map((machine) => {
    const vm = withOverrides(machine.vm, options);
    const count = (seen.get(vm.id) ?? 0) + 1;
    seen.set(vm.id, count);
    if (options.disk_format && kind !== 'image')
      vm.concerns.push(noEffect('disk_format', `on ${vm.name}: its descriptor states the formats`));
    if (options.deployment_option && !machine.descriptor)
      vm.concerns.push(noEffect('deployment_option', `on ${vm.name}: it has no OVF descriptor`));
    return { ...machine, vm: { ...vm, id: count > 1 ? `${vm.id}~${count}` : vm.id } };
  });
}

/** Opens one OVA, OVF, VMX or image. */
export async function openExport(path: string, settings: ReadSettings, call: CallOptions): Promise<Export> {
  let files: Package | undefined;
  try {
    const real = await realpath(path);
    const kind = await kindOf(path, settings, call);
    const archive = kind === 'archive' ? await openArchive(real, settings.workspace, call) : undefined;
    files = archive ?? folderPackage(dirname(real), settings.workspace);
    const machines = archive
      ? await archiveMachines(path, archive, settings, call)
      : await folderMachines(kind, path, real, files, settings, call);
    return { machines: finish(machines, kind, settings.options), close: files.close };
  } catch (error) {
    await files?.close();
    throw toDroverError(error, `Opening ${path}`);
  }
}
