import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DroverError } from '@drover/core';
import { runProgram, unlessMissing } from '@drover/core/toolkit';
import { fingerprintFile } from '@drover/formats';
import { endProcess, runningProcess } from '../../daemons.js';
import { requireProgram } from '../../host.js';
import type { Captured, CaptureRequest, DiskExport, Moment } from '../hypervisor.js';
import { bitmapOf, inspectImage } from '../tracking.js';
import type { Domain } from './domain.js';

export const unreadableOffline = (diskId: string): string =>
  `Disk ${diskId} is encrypted, a slice or on network storage, and is read only while its domain runs, so it cannot be cut over. Move it to a plain file or device.`;

const stampPath = ({ folder }: Moment): string => join(folder, 'stamp');

async function stampOf({ files }: Domain): Promise<string> {
  return (await Promise.all([...files.values()].map(({ path }) => fingerprintFile(path)))).join('\n');
}

/**
 * Serves the images of a domain that is off. libvirt starts no checkpoint then, so a token that is still good is
 * given again: its bitmap goes on covering every later change.
 */
export async function serveImages(
  domain: Domain,
  { vm, moment, previous }: CaptureRequest,
): Promise<Captured> {
  const program = await requireProgram('qemu-nbd', 'read a domain that is shut off');
  await writeFile(stampPath(moment), await stampOf(domain));
  const exports: DiskExport[] = [];
  for (const [index, { id: diskId }] of vm.disks.entries()) {
    const file = domain.files.get(diskId);
    if (!file) throw new DroverError('UNSUPPORTED', unreadableOffline(diskId));
    const [token, image] = [previous?.changeTokens?.[diskId], await inspectImage(file)];
    const bitmap = bitmapOf(token, image);
    const flags = image['format-specific']?.data.bitmaps?.find(({ name }) => name === bitmap)?.flags;
    const since =
      token && bitmap && flags?.includes('auto') && !flags.includes('in-use') ? { token, bitmap } : undefined;
    const socketPath = join(moment.folder, `nbd${index}`);
    const options = [
      '--read-only',
      '--persistent',
      '--shared=8',
      '--fork',
      `--pid-file=${socketPath}.pid`,
      `--socket=${socketPath}`,
    ];
    await runProgram(
      [program, ...options, `--format=${file.format}`, ...(since ? [`--bitmap=${bitmap}`] : []), file.path],
      { timeoutMs: 120_000 },
    );
    exports.push({ diskId, socketPath, exportName: '', since });
  }
  const tokens = exports.flatMap(({ diskId, since }) => (since ? [[diskId, since.token]] : []));
  return {
    exports,
    changeTokens: Object.fromEntries(tokens),
    retainedResources: tokens.length > 0 ? previous?.retainedResources : [],
  };
}

/** Resolves to `undefined` if the moment is not of a domain that was off. */
export async function areImagesUnchanged(domain: Domain, moment: Moment): Promise<boolean | undefined> {
  const stamp = await unlessMissing(readFile(stampPath(moment), 'utf8'));
  return stamp === undefined ? undefined : !domain.isActive && stamp === (await stampOf(domain));
}

/** Whether a server of that moment has one of the domain's images. */
export async function servesDomain({ files }: Domain, { folder }: Moment): Promise<boolean> {
  for (const [index, { path }] of [...files.values()].entries())
    if (await runningProcess(join(folder, `nbd${index}.pid`), `\0${path}\0`)) return true;
  return false;
}

export async function stopServing({ id, folder }: Moment): Promise<void> {
  for (const name of (await unlessMissing(readdir(folder))) ?? [])
    if (name.endsWith('.pid')) await endProcess(join(folder, name), id);
}
