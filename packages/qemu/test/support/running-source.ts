import { chmodSync, readdirSync, writeFileSync } from 'node:fs';
import { qemuSource } from '@drover/qemu';
import { run } from '../../../../test/support/command.js';
import { scratch } from '../../../../test/support/files.js';
import { bareQemu } from './hypervisors.js';
import { obeyPowerButton } from './power-button.js';

/** A source fixture on a real QEMU. */
export async function runningSource({ disks }, { hasPower = false } = {}) {
  const [at, scratchAt] = [scratch(), scratch()];
  chmodSync(scratchAt(), 0o755);
  const images = disks.map((content, index) => {
    writeFileSync(at('content'), content);
    run('qemu-img', 'convert', '-f', 'raw', '-O', 'qcow2', at('content'), at(`disk${index}`));
    return { path: at(`disk${index}`), format: 'qcow2' };
  });
  const machine = await bareQemu(at, images, { extra: ['-qmp', `unix:${at('events')},server=on,wait=off`] });
  const source = qemuSource({ connection: machine.connection, options: { scratch_folder: scratchAt() } });
  return {
    source: hasPower ? source : { ...source, power: undefined },
    slowGuest: await obeyPowerButton(machine, at('events')),
    vm: 'web',
    async write(disk, offset, data) {
      writeFileSync(at('content'), data);
      await machine.monitor(
        `qemu-io -d ${machine.device(`vd${'ab'[disk]}`)} "write -s ${at('content')} ${offset} ${data.length}"`,
      );
    },
    async inventory() {
      const nodes = await machine.query('query-named-block-nodes');
      return [
        ...readdirSync(scratchAt()),
        ...(await machine.query('query-jobs')).map(({ id }) => `job ${id}`),
        ...nodes.flatMap((node) => [
          node['node-name'],
          ...(node['dirty-bitmaps'] ?? []).map(({ name }) => `bitmap ${name}`),
        ]),
      ];
    },
    close: () => machine.stop('SIGKILL'),
  };
}
