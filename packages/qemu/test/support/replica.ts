import { writeFileSync } from 'node:fs';
import { createReplica, fileStore } from '@drover/core';
import { ovaSource } from '@drover/ova';
import { qemuTarget } from '@drover/qemu';
import { scratch } from '../../../../test/support/files.js';
import { ova } from '../../../../tools/samples/ova.js';

export const plain = { morph: false, start: false };

/** A replica from an OVA to a folder. `vm` overrides what the OVA says of the machine. */
export function folderReplica(disks, { options = {}, connection = {}, vm = {}, ...rest } = {}) {
  const at = scratch();
  const write = (contents) => writeFileSync(at('vm.ova'), ova('web', contents));
  write(disks);
  const real = ovaSource({ connection: { path: at('vm.ova') } });
  const override = (found) => ({ ...found, ...(typeof vm === 'function' ? vm(found) : vm) });
  const source = {
    ...real,
    getVm: async (name) => override(await real.getVm(name)),
    createSnapshot: (...args) =>
      real.createSnapshot(...args).then((snapshot) => ({ ...snapshot, vm: override(snapshot.vm) })),
  };
  const target = qemuTarget({ connection: { path: at('out'), ...connection }, options });
  const events = [];
  const replica = createReplica({
    source,
    target,
    vm: 'web',
    store: fileStore(at('state')),
    onEvent: (event) => events.push(event),
    ...rest,
  });
  return { at, write, replica, target, events };
}

/** A machine with everything that the XML can express, and text that needs escaping. */
export const fullyEquipped = ({ disks, nics }) => ({
  name: `a<b> & "c", d's`,
  description: 'one\ntwo\u0007 ]]>',
  uuid: '564d0011-2233-4455-6677-8899aabbccdd',
  cpuCount: 4,
  coresPerSocket: 2,
  memoryBytes: 256 * 2 ** 20,
  firmware: 'uefi',
  secureBoot: true,
  tpm: true,
  disks: disks.map((disk, index) =>
    index === 1 ? { ...disk, boot: true, sectorBytes: 4096, serial: 'SN-1' } : disk,
  ),
  nics: [...nics, { id: 'second', network: 'lab', connected: false, addresses: [] }],
});
