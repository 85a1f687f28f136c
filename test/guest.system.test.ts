import { existsSync, readdirSync } from 'node:fs';
import { beforeAll, expect, test, vi } from 'vitest';
import { debianGuest } from '../tools/guest/guest.js';
import { drover, run, startDrover } from './support/command.js';
import { scratch } from './support/files.js';
import { guestReport, stopWhenDone } from './support/machines.js';
import { inLab } from './support/rotation.js';

const guest = {};
beforeAll(() => void Object.assign(guest, debianGuest()));

test('the Debian guest, copied plainly, is identical and does not boot on virtio', inLab, async () => {
  const at = scratch();
  const { json } = await drover('migrate', guest.ova, at('out'), '--no-morph', '--start', '--json');
  stopWhenDone(at('out/debian'));
  const { log, lines } = await guestReport(at('out/debian'));
  expect(log).toContain('ALERT!  /dev/sda1 does not exist');
  expect(lines).toEqual([]);
  expect(run('qemu-img', 'compare', '-U', '-F', 'raw', json[0].disks[0].path, guest.raw)).toContain(
    'identical',
  );
});

test('after drover migrate it boots, has its address, and has no VMware tools; a kill midway costs no recopy', async () => {
  const at = scratch();
  const args = ['migrate', guest.ova, at('out'), '--start', '--json'];
  const killed = startDrover(args);
  const applianceId = async () => {
    const [{ temporaryResources }] = (await drover('status', at('out'), '--json')).json;
    const { pid } = temporaryResources.find(({ kind }) => kind === 'workbench').details;
    expect(pid).toBeTypeOf('number');
    return pid;
  };
  const appliance = await vi.waitFor(applianceId, { timeout: 5 * 60_000, interval: 1000 });
  killed.child.kill('SIGKILL');
  await killed.done;

  const { json, status } = await drover(...args);
  expect({ status, json }).toMatchObject({
    status: 0,
    json: [{ name: 'debian', bytesSent: 0, morph: { warnings: [] } }],
  });
  stopWhenDone(at('out/debian'));
  await vi.waitFor(() => expect(existsSync(`/proc/${appliance}/fd/3`)).toBe(false));
  expect(readdirSync(at('out/.drover/disks'))).toEqual([]);
  expect(() => run('virt-xml-validate', json[0].xmlPath)).not.toThrow();
  expect((await guestReport(at('out/debian'))).lines).toEqual([
    expect.stringMatching(/^root \/dev\/vda1 rw,/),
    'swap /dev/vda2',
    'address ens192 192.0.2.10/24',
    'mount / ext4',
    'gateway 192.0.2.1',
    'mac ens192 00:50:56:9a:12:34',
    'vmtoolsd absent',
    'packages-broken 0',
    'end',
  ]);
});
