import { expect, test } from 'vitest';
import { data } from './support/simulator/wire.js';
import { exporting } from './support/vcenter.js';

test('persistent memory and a SCSI device of the host are named as not copied', async () => {
  const otherDevices = [data('VirtualNVDIMM', { key: 28000 }), data('VirtualSCSIPassthrough', { key: 2005 })];
  const { source } = await exporting({}, { vm: { otherDevices } });
  const { concerns } = await source.getVm('web');
  expect(concerns.filter(({ code }) => code === 'disk-not-copied').map(({ message }) => message)).toEqual([
    expect.stringContaining('28000 of web is persistent memory'),
    expect.stringContaining('2005 of web is a SCSI device'),
  ]);
});
