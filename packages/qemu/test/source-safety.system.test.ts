import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statfsSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { createReplica, fileStore } from '@drover/core';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { qemuSource, qemuTarget } from '@drover/qemu';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { run, startDrover } from '../../../test/support/command.js';
import { contentOf, expectSame, failsWith } from '../../../test/support/disks.js';
import { MiB, noise, scratch } from '../../../test/support/files.js';
import { serialLog } from '../../../test/support/machines.js';
import { bareQemu, useLibvirt } from './support/hypervisors.js';
import { killWithGuard } from './support/kill.js';
import { turnOff } from './support/power-button.js';

/** Boot sectors that print R. One then rests. The other counts, and writes each number to sector 1 of both disks in turn. */
const resting = Buffer.from('baf803b052eef4ebfd', 'hex');
const counting = Buffer.from(
  '31c08ed88ec0fbbaf803b052ee66ff06007eba8000b80103bb007eb90200cd137209fec280fa8272ecebe2baf803b045eef4ebfd',
  'hex',
);
const diskBytes = 8 * MiB;
const until = (check) => vi.waitFor(check, { timeout: 90_000, interval: 100 });
const small = useSmallScratch();
const libvirt = useLibvirt();
const kinds = [
  ['QMP', bareQemu],
  ['libvirt', libvirt],
];

async function setUp(boot, { code = resting, scratchAt = scratch(), connection = {}, ...hardware } = {}) {
  const at = scratch();
  run('chmod', '755', scratchAt());
  const disks = [0, 1].map((index) => {
    const content = noise(index, diskBytes).fill(0, 0, 1024).fill(code, 0, code.length);
    content.writeUInt16LE(0xaa55, 510);
    writeFileSync(at(`disk${index}`), content);
    return { path: at(`disk${index}`), format: 'raw' };
  });
  const machine = await boot(at, disks, hardware);
  await serialLog(at(), /R/);
  const documents = {
    connection: { ...machine.connection, ...connection },
    options: { scratch_folder: scratchAt() },
  };
  writeFileSync(at('source.json'), JSON.stringify({ provider: 'qemu', ...documents }));
  const source = qemuSource(documents);
  const vm = await source.getVm('web');
  const target = qemuTarget({ connection: { path: at('fresh') } });
  return {
    ...{ at, scratchAt, machine, source, vm },
    replica: createReplica({
      source,
      target,
      vm: 'web',
      store: fileStore(at('state')),
      retry: { attempts: 1 },
    }),
    async slowSync() {
      const sync = startDrover(['sync', at('source.json'), at('out'), '--bandwidth', '100K'], {
        detached: true,
      });
      onTestFinished(() => void sync.child.kill('SIGKILL'));
      await until(() => expect(sync.output.stderr).toContain('Copying'));
      return sync;
    },
    withSnapshot: (work) =>
      closing(standaloneContext(source), async (context) =>
        closing(await source.connect(await source.createSnapshot({ vm }, context), context), work),
      ),
    async expectClean() {
      const nodes = await machine.query('query-named-block-nodes');
      const folders = readdirSync(scratchAt()).filter((name) => name.startsWith('drover-'));
      expect([folders, nodes.length, await machine.query('query-jobs')]).toEqual([[], 4, []]);
    },
    async expectWriteLands() {
      await machine.monitor(`qemu-io -d ${machine.device('vdb')} "write -P 9 0 ${diskBytes}"`);
      expect(readFileSync(at('disk1')).equals(Buffer.alloc(diskBytes, 9))).toBe(true);
    },
  };
}

/** A file system of its own. It is mounted before libvirtd copies the mounts into its namespace. */
function useSmallScratch() {
  const folder = mkdtempSync(join(tmpdir(), 'drover-small-'));
  const remount = (size) => void run('mount', '-o', `remount,${size}`, folder);
  beforeAll(() => void run('mount', '-t', 'tmpfs', '-o', 'size=300m', 'scratch', folder));
  beforeEach(() => remount('size=300m'));
  afterAll(() => {
    run('umount', '--lazy', folder);
    rmSync(folder, { recursive: true, force: true });
  });
  return {
    scratchAt: (...names) => join(folder, ...names),
    fill() {
      const { blocks, bfree } = statfsSync(folder);
      remount(`nr_blocks=${blocks - bfree}`);
    },
    makeRoom: () => remount('size=300m'),
  };
}

describe.each(kinds)('through %s', (kind, boot) => {
  test('a busy guest with an I/O thread survives a sync, a verify, a cancellation and a kill', async () => {
    const { at, machine, replica, slowSync, expectClean } = await setUp(boot, {
      code: counting,
      ioThread: true,
    });
    await replica.sync();
    await replica.verify();
    const cancelled = await slowSync();
    cancelled.child.kill('SIGINT');
    await cancelled.done;
    await expectClean();
    process.kill(-(await slowSync()).child.pid, 'SIGKILL');
    await until(expectClean);
    const count = () => readFileSync(at('disk1')).readUInt32LE(512);
    const before = count();
    await until(() => expect(count()).toBeGreaterThan(before));
    expect((await machine.query('query-status')).status).toBe('running');
  });

  test.each(kind === 'QMP' ? [false, true] : [true])(
    'the disks of a busy guest are of one instant (I/O thread: %s)',
    async (ioThread) => {
      const { withSnapshot } = await setUp(boot, { code: counting, ioThread });
      for (let round = 0; round < (kind === 'QMP' ? 8 : 1); round++) {
        const [first, second] = await withSnapshot((from) =>
          Promise.all(
            ['vda', 'vdb'].map(async (id) => {
              const sector = Buffer.alloc(512);
              await (await from.openReader(id)).read(sector, 512);
              return sector.readUInt32LE();
            }),
          ),
        );
        expect([0, 1]).toContain(first - second);
      }
    },
  );

  test("a scratch folder that fills up ends the snapshot, and not the guest's write", async () => {
    const { scratchAt, fill } = small;
    const { machine, withSnapshot, expectWriteLands, expectClean } = await setUp(boot, { scratchAt });
    await withSnapshot(async (from) => {
      const reader = await from.openReader('vdb');
      fill();
      await expectWriteLands();
      await until(async () => expect(await machine.query('query-block-exports')).toEqual([]));
      await failsWith(closing(reader, contentOf), 'NO_SPACE', 'keep the guest running');
      await failsWith(from.confirm(), 'NO_SPACE');
    });
    await expectClean();
  });

  test("without state, cleanup ends a dead run's snapshot, also in the form of release 1.0, and spares a live one's", async () => {
    const { replica, scratchAt, source, vm, slowSync, expectClean } = await setUp(boot);
    const leftovers = () => source.findLeftovers(vm, standaloneContext(source));
    const sync = await slowSync();
    expect(await leftovers()).toEqual([]);
    await killWithGuard(sync, scratchAt());
    const [name] = readdirSync(scratchAt());
    expect(await leftovers()).toMatchObject([{ id: name.slice('drover-'.length) }]);
    expect(await source.check(vm)).toContainEqual(expect.objectContaining({ code: 'leftovers' }));
    for (const file of readdirSync(scratchAt(name)))
      if (/^(owner|machine-)/.test(file)) rmSync(scratchAt(name, file));
    const stray = scratchAt(`drover-${randomUUID()}`);
    mkdirSync(stray);
    writeFileSync(`${stray}/0.qcow2`, '');
    for (const folder of [scratchAt(name), stray]) utimesSync(folder, 1000, 1000);
    mkdirSync(scratchAt('foreign'));
    await replica.cleanup();
    await expectClean();
    expect(existsSync(scratchAt('foreign'))).toBe(true);
  });

  test('a machine is started from every state that a shutdown can leave', async () => {
    const { machine, source, vm } = await setUp(boot, { extra: ['-no-reboot'] });
    const stateNow = async () => (await source.getVm('web')).powerState;
    const slowly = async () => {
      const impatient = qemuSource({
        connection: machine.connection,
        options: { shutdown_timeout_seconds: 1 },
      });
      await failsWith(impatient.power.shutdown(vm.id, standaloneContext(source)), 'TIMEOUT');
      await source.power.start(vm.id, {});
      await (kind === 'QMP' ? turnOff(machine) : machine.monitor('o /h 0x604 0x2000'));
      await until(async () => expect(await stateNow()).toBe('stopped'));
    };
    const pause = () => (kind === 'QMP' ? machine.query('stop') : machine.virsh('suspend', 'web'));
    for (const leave of [slowly, pause]) {
      await leave();
      await source.power.start(vm.id, {});
      expect(await stateNow()).toBe('running');
    }
  });
});

test('with nobody left to watch, QEMU itself gives up a snapshot that has no room, and the next sync ends it', async () => {
  const { scratchAt, fill } = small;
  const { replica, slowSync, expectWriteLands, expectClean } = await setUp(bareQemu, { scratchAt });
  await killWithGuard(await slowSync(), scratchAt());
  fill();
  await expectWriteLands();
  small.makeRoom();
  await replica.sync();
  await expectClean();
});

test('a snapshot that QEMU has given up yields no bytes, even if there is room again', async () => {
  const { scratchAt, fill } = small;
  const { at, withSnapshot } = await setUp(bareQemu, { scratchAt });
  await withSnapshot(async (from) => {
    const reader = await from.openReader('vdb');
    // All without yielding, so that the guard sees nothing of it.
    fill();
    const write = { 'command-line': 'qemu-io -d /machine/peripheral/vdb/virtio-backend "write 0 4M"' };
    run(
      'node',
      '-e',
      askQemu,
      at('qmp'),
      JSON.stringify({ execute: 'human-monitor-command', arguments: write, id: 'x' }),
    );
    small.makeRoom();
    await failsWith(closing(reader, contentOf), 'SOURCE_CHANGED', 'gave up the snapshot');
    await failsWith(from.confirm(), 'SOURCE_CHANGED');
  });
});

const askQemu = `const socket = require('net').connect(process.argv[1]);
socket.write('{"execute": "qmp_capabilities"}' + process.argv[2]);
socket.on('data', (reply) => reply.includes('"x"') && process.exit());`;

test('a guest that a killed sync has frozen is thawed', async () => {
  const asked = [];
  const path = scratch()('agent');
  const agent = createServer((socket) => {
    createInterface(socket.on('error', () => {}))
      .on('error', () => {})
      .on('line', (line) => {
        const { id, execute } = JSON.parse(line.slice(line.indexOf('{')));
        asked.push(execute);
        if (execute !== 'guest-fsfreeze-freeze') socket.write(`${JSON.stringify({ id, return: {} })}\n`);
      });
  });
  await once(agent.listen(path), 'listening');
  onTestFinished(() => void agent.close());
  const { at, expectClean } = await setUp(bareQemu, { connection: { guest_agent_socket: path } });
  const sync = startDrover(['sync', at('source.json'), at('out')]);
  await until(() => expect(asked).toContain('guest-fsfreeze-freeze'));
  sync.child.kill('SIGKILL');
  await until(expectClean);
  expect(asked).toContain('guest-fsfreeze-thaw');
});

test('a QEMU that refuses the filters is read through backup jobs, with a warning', async () => {
  const { at, source, vm, machine, expectWriteLands, expectClean } = await setUp(bareQemu);
  const before = readFileSync(at('disk1'));
  const warnings = [];
  await closing(
    standaloneContext(source, { onEvent: ({ message }) => warnings.push(message) }),
    async (context) => {
      // A drive that has the name of the second filter is in its way.
      const { track } = context.resources;
      let taken = '';
      context.resources.track = async (kind, details) => {
        const resource = await track(kind, details);
        if (kind !== 'snapshot') return resource;
        taken = `drover-${resource.id.replaceAll('-', '').slice(0, 16)}-1c`;
        await machine.monitor(`drive_add 0 if=none,driver=null-co,id=${taken}`);
        return resource;
      };
      const from = await source.connect(await source.createSnapshot({ vm }, context), context);
      await machine.monitor(`drive_del ${taken}`);
      expect(await machine.query('query-jobs')).toHaveLength(2);
      await expectWriteLands();
      expectSame(await closing(await from.openReader('vdb'), contentOf), before);
      await from.confirm();
    },
  );
  expect(warnings).toEqual([expect.stringContaining('would fail the writes')]);
  await expectClean();
});
