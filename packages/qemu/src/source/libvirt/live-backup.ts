import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { ProviderContext } from '@drover/core';
import { element, parseXml } from '@drover/core/xml';
import { unlessRefused } from '../../control/qmp.js';
import { virsh } from '../../control/virsh.js';
import type { Captured, CaptureRequest, DiskExport, Moment } from '../hypervisor.js';
import { momentAt } from '../moment-folder.js';
import { bitmapOf, type ImageInfo, inspectImage, isTrackable, storesBitmaps, tokenOf } from '../tracking.js';
import type { Domain } from './domain.js';

/** The images that a checkpoint can be trusted on, by disk id. */
export async function trackableImages({ files }: Domain): Promise<Map<string, ImageInfo>> {
  const images = new Map<string, ImageInfo>();
  for (const [diskId, file] of files) {
    const image = file.format === 'qcow2' ? await unlessRefused(inspectImage(file)) : undefined;
    if (image && storesBitmaps(image) && isTrackable(image)) images.set(diskId, image);
  }
  return images;
}

const scratchOf = ({ folder }: Moment, index: number): string => join(folder, `${index}.qcow2`);

function backupXml(moment: Moment, exports: DiskExport[], drives: string[]): string {
  const others = drives.filter((name) => exports.every(({ diskId }) => diskId !== name));
  const disks = exports.map(({ diskId: name, since }, index) => {
    const mode: Record<string, string> = since
      ? {
          backupmode: 'incremental',
          incremental: since.token.split(' ')[0] ?? '',
          exportbitmap: since.bitmap,
        }
      : { backupmode: 'full' };
    return element('disk', { name, backup: 'yes', type: 'file', exportname: name, ...mode }, [
      element('scratch', { file: scratchOf(moment, index) }),
    ]);
  });
  return element('domainbackup', { mode: 'pull' }, [
    element('server', { transport: 'unix', socket: join(moment.folder, 'nbd') }),
    element('disks', {}, [...disks, ...others.map((name) => element('disk', { name, backup: 'no' }))]),
  ]).join('\n');
}

function checkpointXml(name: string, drives: string[], tracked: Map<string, unknown>): string {
  const disks = drives.map((drive) =>
    element('disk', { name: drive, checkpoint: tracked.has(drive) ? 'bitmap' : 'no' }),
  );
  return element('domaincheckpoint', {}, [element('name', {}, name), element('disks', {}, disks)]).join('\n');
}

/** Starts libvirt's pull backup, and with it the checkpoint for the next one. */
export async function beginBackup(
  uri: string,
  domain: Domain,
  request: CaptureRequest,
  { resources, emit }: ProviderContext,
): Promise<Captured> {
  const { vm, moment, previous, grant, whileQuiet } = request;
  const images = await trackableImages(domain);
  const paths = [...images.values()].map(({ filename }) => filename);
  const tracking = images.size > 0 ? await resources.track('tracking', { vmId: vm.id, paths }) : undefined;
  const checkpoint = `drover-${tracking?.id}`;
  const full = vm.disks.map(
    ({ id }): DiskExport => ({
      diskId: id,
      socketPath: join(moment.folder, 'nbd'),
      exportName: id,
      hasIoThreads: domain.hasIoThreads,
    }),
  );
  let exports = full.map((each): DiskExport => {
    const [token, image] = [previous?.changeTokens?.[each.diskId], images.get(each.diskId)];
    return token && image && bitmapOf(token, image)
      ? { ...each, since: { token, bitmap: `changes-${each.diskId}` } }
      : each;
  });
  const at = (name: string): string => join(moment.folder, `${name}.xml`);
  await writeFile(at('incremental'), backupXml(moment, exports, domain.drives));
  await writeFile(at('full'), backupXml(moment, full, domain.drives));
  await writeFile(at('checkpoint'), checkpointXml(checkpoint, domain.drives, images));
  await grant(moment.folder);
  const begin = (kind: string, ...more: string[]): Promise<string> =>
    virsh(uri, 'backup-begin', `--domain=${vm.id}`, `--backupxml=${at(kind)}`, ...more);
  const withCheckpoint = `--checkpointxml=${at('checkpoint')}`;
  let refusal: string | undefined;
  await whileQuiet(async () => {
    // libvirt refuses an incremental backup whose bitmap is gone or broken.
    const isIncremental = exports.some(({ since }) => since);
    if (isIncremental && (await unlessRefused(begin('incremental', withCheckpoint))) !== undefined) return;
    exports = full;
    // Version 9 also refuses a checkpoint for some orders of drives.
    if (tracking)
      refusal = await begin('full', withCheckpoint).then(
        () => undefined,
        ({ message }: Error) => message,
      );
    if (!tracking || refusal) await begin('full');
  });
  const unprotected = vm.disks.map(({ sizeBytes }, index) => ({
    path: scratchOf(moment, index),
    diskBytes: sizeBytes,
  }));
  if (refusal) {
    const message = `libvirt makes no checkpoint of ${vm.name}, so the next sync reads all its data: ${refusal}`;
    emit({ type: 'notice', severity: 'warning', message });
    return { exports, unprotected };
  }
  const changeTokens = Object.fromEntries(
    [...images].map(([diskId, image]) => [diskId, tokenOf(checkpoint, image)]),
  );
  return { exports, unprotected, changeTokens, retainedResources: tracking ? [tracking.id] : [] };
}

/** A domain has one backup at a time. Resolves to `undefined` if it has none, or someone else's. */
export async function momentOfBackup(uri: string, vmId: string): Promise<Moment | undefined> {
  const xml = await virsh(uri, 'backup-dumpxml', `--domain=${vmId}`).catch((error: Error) => {
    if (/no domain backup job|not running|failed to get domain/.test(error.message)) return '';
    throw error;
  });
  const server = xml ? parseXml(Buffer.from(xml), `The backup of ${vmId}`).first('server') : undefined;
  return momentAt(dirname(server?.attribute('socket') ?? ''), vmId);
}

export const isBackupOurs = async (uri: string, { id, vmId }: Moment): Promise<boolean> =>
  (await momentOfBackup(uri, vmId))?.id === id;
