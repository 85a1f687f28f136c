import { basename, dirname } from 'node:path';
import type { Disk, DiskBus, Nic, PowerState, Vm } from '@drover/core';
import { normalizeMac } from '@drover/core/toolkit';
import { z } from 'zod';
import { type Qmp, unlessRefused } from '../../control/qmp.js';
import { type ImageInfo, imageSchema } from '../tracking.js';
import { uncopiedStorage } from './uncopied-storage.js';
import { devicePathOf, isFilterNode, nodesBelow } from './write-filters.js';

export const bitmapsSchema = z
  .array(
    z.object({ name: z.string().optional(), recording: z.boolean(), inconsistent: z.boolean().optional() }),
  )
  .default([]);

const nodeSchema = z.object({
  'node-name': z.string(),
  ro: z.boolean(),
  image: imageSchema,
  'dirty-bitmaps': bitmapsSchema,
});

const blockSchema = z.object({
  device: z.string(),
  qdev: z.string().optional(),
  removable: z.boolean(),
  inserted: nodeSchema.optional(),
});

/** Shows the devices as they are without the filters of a snapshot. */
async function listBlocks(qmp: Qmp): Promise<z.infer<typeof blockSchema>[]> {
  const blocks = await qmp.query('query-block', z.array(blockSchema));
  if (!blocks.some(({ inserted }) => isFilterNode(inserted?.['node-name'] ?? ''))) return blocks;
  const below = await nodesBelow(qmp);
  const nodes = await qmp.query('query-named-block-nodes', z.array(nodeSchema), { flat: true });
  return blocks.map((block) => {
    let name = block.inserted?.['node-name'];
    while (name && isFilterNode(name)) name = below.get(name);
    return { ...block, inserted: nodes.find((node) => node['node-name'] === name) ?? block.inserted };
  });
}

/** A disk, and the block node behind it. */
export interface Drive {
  disk: Disk;
  node: string;
  /** The QOM path of the guest's device. */
  devicePath: string;
  /** Whether the guest's SCSI commands go to the host's device, past any snapshot. */
  isPassthrough: boolean;
  readOnly: boolean;
  image: ImageInfo;
  /** Those that have missed no write. */
  soundBitmaps: (string | undefined)[];
}

const buses: Record<string, DiskBus> = {
  'virtio-blk-device': 'virtio',
  'scsi-hd': 'scsi',
  'scsi-block': 'scsi',
  'ide-hd': 'ide',
  nvme: 'nvme',
  'nvme-ns': 'nvme',
  'usb-storage': 'usb',
};

const property = (qmp: Qmp, path: string, name: string): Promise<unknown> =>
  unlessRefused(qmp.execute('qom-get', { path, property: name }));

export async function listDrives(qmp: Qmp): Promise<Drive[]> {
  const found: { drive: Drive; bootIndex: number }[] = [];
  for (const { device, qdev, removable, inserted } of await listBlocks(qmp)) {
    if (!qdev || !inserted || removable) continue;
    const path = devicePathOf(qdev);
    const type = String(await property(qmp, path, 'type'));
    if (type.includes('flash')) continue;
    const isSata = type === 'ide-hd' && /q35/.test(String(await property(qmp, '/machine', 'type')));
    const serial = await property(qmp, path, 'serial');
    const { 'node-name': node, ro: readOnly, image } = inserted;
    const disk: Disk = {
      id: device || /^\/machine\/peripheral\/([^/]+)/.exec(path)?.[1] || node,
      sizeBytes: image['virtual-size'],
      bus: isSata ? 'sata' : (buses[type] ?? 'unknown'),
      sectorBytes: Number(await property(qmp, path, 'logical_block_size')) || 512,
      ...(typeof serial === 'string' && serial !== '' && { serial }),
    };
    const soundBitmaps = inserted['dirty-bitmaps']
      .filter((each) => each.recording && !each.inconsistent)
      .map(({ name }) => name);
    found.push({
      drive: {
        disk,
        node,
        devicePath: path,
        isPassthrough: /^scsi-(block|generic)$/.test(type),
        readOnly,
        image,
        soundBitmaps,
      },
      bootIndex: Number((await property(qmp, path, 'bootindex')) ?? -1),
    });
  }
  const [first] = found.filter(({ bootIndex }) => bootIndex >= 0).sort((a, b) => a.bootIndex - b.bootIndex);
  if (first) first.drive.disk.boot = true;
  return found.map(({ drive }) => drive);
}

async function listNics(qmp: Qmp): Promise<Nic[]> {
  const nics: Nic[] = [];
  for (const folder of ['/machine/unattached', '/machine/peripheral-anon', '/machine/peripheral']) {
    const children = await unlessRefused(
      qmp.query('qom-list', z.array(z.object({ name: z.string(), type: z.string() })), { path: folder }),
    );
    for (const { name, type } of children ?? []) {
      const [, model] = /^child<(?!irq|memory-region)(.*)>$/.exec(type) ?? [];
      const mac = model && normalizeMac(String(await property(qmp, `${folder}/${name}`, 'mac')));
      if (!mac) continue;
      const network = String((await property(qmp, `${folder}/${name}`, 'netdev')) ?? '');
      nics.push({
        id: mac,
        mac,
        model: model.replace(/^virtio.*/, 'virtio'),
        ...(network && { network }),
        connected: network !== '',
        addresses: [],
      });
    }
  }
  // QEMU lists them in no order. Netdevs are usually numbered.
  return nics.sort(
    (a, b) =>
      (a.network ?? '').localeCompare(b.network ?? '', 'en', { numeric: true }) || a.id.localeCompare(b.id),
  );
}

export async function runStateOf(qmp: Qmp): Promise<string> {
  return (await qmp.query('query-status', z.object({ status: z.string() }))).status;
}

function powerStateOf(runState: string): PowerState {
  if (runState === 'running') return 'running';
  if (['shutdown', 'prelaunch'].includes(runState)) return 'stopped';
  return ['paused', 'suspended'].includes(runState) ? 'suspended' : 'unknown';
}

export async function identify(qmp: Qmp, socketPath: string): Promise<Pick<Vm, 'id' | 'name' | 'uuid'>> {
  const { name = basename(dirname(socketPath)) || 'qemu' } = await qmp.query(
    'query-name',
    z.object({ name: z.string().optional() }),
  );
  const { UUID: uuid } = await qmp.query('query-uuid', z.object({ UUID: z.string() }));
  return /^[0-]+$/.test(uuid) ? { id: name, name } : { id: uuid, name, uuid };
}

export async function describeMachine(qmp: Qmp, socketPath: string): Promise<Vm> {
  const cpus = await qmp.query(
    'query-cpus-fast',
    z.array(z.object({ props: z.object({ 'socket-id': z.number().optional() }).optional() })),
  );
  const memory = await qmp.query(
    'query-memory-size-summary',
    z.object({ 'base-memory': z.number(), 'plugged-memory': z.number().default(0) }),
  );
  const rom = await property(qmp, '/machine', 'firmware');
  const hasFlash = Boolean(await property(qmp, '/machine', 'pflash0'));
  return {
    ...(await identify(qmp, socketPath)),
    cpuCount: cpus.length,
    coresPerSocket: cpus.filter(({ props }) => !props?.['socket-id']).length || 1,
    memoryBytes: memory['base-memory'] + memory['plugged-memory'],
    firmware: hasFlash ? 'uefi' : /^(bios[^/]*)?$/.test(`${rom ?? ''}`) ? 'bios' : 'unknown',
    secureBoot: hasFlash && (await property(qmp, '/machine/system.flash0', 'secure')) === true,
    tpm: ((await unlessRefused(qmp.query('query-tpm', z.array(z.unknown())))) ?? []).length > 0,
    os: { family: 'unknown' },
    powerState: powerStateOf(await runStateOf(qmp)),
    disks: (await listDrives(qmp)).map(({ disk }) => disk),
    nics: await listNics(qmp),
    guestTools: [],
    concerns: await uncopiedStorage(qmp),
  };
}
