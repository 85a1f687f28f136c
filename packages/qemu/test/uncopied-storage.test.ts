import { parseXml } from '@drover/core/xml';
import { expect, test } from 'vitest';
import { uncopiedStorage } from '../src/source/libvirt/uncopied-storage.js';

const messagesOf = (devices, more = '') =>
  uncopiedStorage(
    parseXml(Buffer.from(`<domain><devices>${devices}</devices>${more}</domain>`), 'domain'),
  ).map(({ message }) => message);
const drive = (kind, source = '<source file="/a"/>') =>
  `<disk device="${kind}">${source}<target dev="x"/></disk>`;

test.each([
  ['lun device x', drive('lun')],
  ['floppy device x', drive('floppy')],
  ['hostdev device', '<hostdev type="scsi"/>'],
  ['filesystem device share', '<filesystem><target dir="share"/></filesystem>'],
  ['nvdimm device', '<memory model="nvdimm"/>'],
  ['virtio-pmem device', '<memory model="virtio-pmem"/>'],
])("a domain's %s is named as not copied", (title, device) => {
  expect(messagesOf(device)).toEqual([expect.stringMatching(`^The ${title} .*not copied`)]);
});

test("a drive among QEMU's own arguments is named, and what holds no data is not", () => {
  const withArgument = (value) => `<qemu:commandline><qemu:arg value="${value}"/></qemu:commandline>`;
  expect(messagesOf('', withArgument('-drive'))).toEqual([expect.stringContaining('<qemu:commandline>')]);
  const harmless = `${drive('disk')}${drive('cdrom')}${drive('floppy', '')}<memory model="dimm"/>`;
  expect(messagesOf(harmless, withArgument('-cpu'))).toEqual([]);
});
