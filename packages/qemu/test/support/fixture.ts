import { readdirSync, rmSync } from 'node:fs';
import { openImage } from '@drover/formats';
import { qemuTarget } from '@drover/qemu';
import { scratch } from '../../../../test/support/files.js';

export function folderTarget() {
  const at = scratch();
  return {
    target: qemuTarget({ connection: { path: at() } }),
    openDisks: ({ details }) =>
      Promise.all(details.disks.map(({ path, format }) => openImage(path, { format }))),
    deleteVm: ({ details }) => rmSync(details.folder, { recursive: true }),
    inventory: () =>
      readdirSync(at(), { recursive: true }).filter((path) => !/^\.drover(\/disks)?$/.test(path)),
  };
}
