import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { qemuSource, qemuTarget } from '@drover/qemu';
import { expect, onTestFinished, test } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB, scratch } from '../../../test/support/files.js';
import { askGuest, withAgent } from '../src/source/qmp/guest-agent.js';
import { qmpHypervisor } from '../src/source/qmp/qmp-hypervisor.js';
import { folderReplica } from './support/replica.js';

test.each([
  [{}, 'either qmp_socket or libvirt_uri'],
  [{ qmp_socket: 'a', libvirt_uri: 'qemu:///system' }, 'either'],
  [{ libvirt_uri: 'qemu+ssh://other/system' }, 'of this host'],
  [{ libvirt_uri: 'qemu:///system', guest_agent_socket: 'a' }, 'leave guest_agent_socket out'],
  [{ qmp_sock: 'a' }, 'Did you mean "qmp_socket"'],
])('the connection %j is refused', (connection, message) => {
  expect(() => qemuSource({ connection })).toThrow(message);
});

test('a QEMU that does not run is named', async () => {
  const source = qemuSource({ connection: { qmp_socket: scratch()('qmp') } });
  await failsWith(source.getVm('web'), 'CONNECTION_FAILED', 'Check that QEMU runs');
  await expect(source.power.start('web', {})).rejects.toMatchObject({ retryable: true });
});

test('worker options without an image are reported, and so is an image that is missing', async () => {
  const concerns = async (options) =>
    (await folderReplica([sampleDisk(MiB)], { options }).replica.check({ deploy: false })).concerns;
  expect(await concerns({ data_transfer_mechanism: 'ssh' })).toMatchObject([
    { code: 'option-has-no-effect' },
  ]);
  expect(await concerns({ worker_image: scratch()('none.img') })).toContainEqual(
    expect.objectContaining({ code: 'not-found' }),
  );
  expect(() => qemuTarget({ connection: { path: 'out' }, options: { morph_isolation: 'worker' } })).toThrow(
    'Set worker_image',
  );
});

async function agentThat(reply) {
  const path = scratch()('agent');
  const server = createServer((socket) => {
    createInterface(socket.on('error', () => {}))
      .on('error', () => {})
      .on('line', (line) => socket.write(reply(JSON.parse(line.slice(line.indexOf('{'))))));
  });
  await once(server.listen(path), 'listening');
  onTestFinished(() => void server.close());
  return path;
}

test("a guest agent's stale replies are skipped, and its silence, nonsense and floods are bounded", async () => {
  const answers = { 'guest-get-osinfo': { id: 'debian' }, 'guest-network-get-interfaces': 'nonsense' };
  const stale = await agentThat(
    ({ id, execute }) =>
      `rn": 1}\n{"return": {"id": "old"}, "id": 1}\n${JSON.stringify({ id, return: answers[execute] })}\n`,
  );
  expect(await withAgent(stale, 5000, askGuest)).toEqual({ osId: 'debian', interfaces: [] });
  await failsWith(withAgent(await agentThat(() => ''), 100, askGuest), 'TIMEOUT', 'does not answer');
  await failsWith(
    withAgent(await agentThat(() => 'x'.repeat(17 * MiB)), 60_000, askGuest),
    'PLATFORM_FAILED',
    '16 MiB',
  );
});

test('a QEMU before 6.0 is refused by the check', async () => {
  const answers = {
    'query-name': { name: 'web' },
    'query-uuid': { UUID: '0-0' },
    'query-version': { qemu: { major: 5 } },
  };
  const path = await agentThat(({ id, execute }) => `${JSON.stringify({ id, return: answers[execute] })}\n`);
  expect(await qmpHypervisor(path, undefined).check({ id: 'web', name: 'web' })).toMatchObject([
    { code: 'unsupported', message: expect.stringContaining('QEMU 5') },
  ]);
});
