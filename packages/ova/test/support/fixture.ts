import { readdirSync, writeFileSync } from 'node:fs';
import { ovaSource } from '@drover/ova';
import { scratch } from '../../../../test/support/files.js';
import { ova } from '../../../../tools/samples/ova.js';

export function fileSource({ disks }) {
  const at = scratch({ 'vm.ova': ova('web', disks) });
  return {
    source: ovaSource({ connection: { path: at('vm.ova') } }),
    vm: 'web',
    write(disk, offset, data) {
      data.copy(disks[disk], offset);
      writeFileSync(at('vm.ova'), ova('web', disks));
    },
    inventory: () => readdirSync(at()),
  };
}
