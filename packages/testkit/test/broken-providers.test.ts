import { Readable } from 'node:stream';
import { sourceSuite, targetSuite, transportSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { memorySource, memoryTarget, memoryTransport } from './support/fixtures.js';

/** Runs the one test whose name has `title`. */
function run(suite, title) {
  const cases = suite.filter(({ name }) => name.includes(title));
  expect(cases).toHaveLength(1);
  return cases[0].run();
}

const withReaders = (source, change) => ({
  async connect(...call) {
    const disks = await source.connect(...call);
    const openReader = (id) => disks.openReader(id).then((reader) => ({ ...reader, ...change(reader) }));
    return { ...disks, openReader };
  },
});

/** Like a provider that journals only what it knows to exist. */
const trackingLate = (create, provider) => ({
  async [create](request, context) {
    const id = crypto.randomUUID();
    const resources = { track: async (kind) => ({ id, kind, details: {} }) };
    const result = await provider[create](request, { ...context, resources });
    await context.resources.track('late', { id });
    return result;
  },
  deleteResource: (resource, context) =>
    provider.deleteResource({ ...resource, id: resource.details.id ?? resource.id }, context),
});

async function allButLast(ranges) {
  return ranges && Readable.from((await Readable.from(ranges).toArray()).slice(0, -1));
}

test.each([
  [
    'matches names by prefix',
    'exact name',
    /does not give NOT_FOUND|Missing expected rejection/,
    ({ source }) => ({ getVm: (name) => source.getVm('web'.startsWith(name) ? 'web' : name) }),
  ],
  [
    'leaves data out of its extents',
    'by extents',
    /wrong bytes/,
    ({ source }) =>
      withReaders(source, (reader) => ({ extents: (range) => reader.extents({ ...range, length: 65_536 }) })),
  ],
  [
    'leaves holes in the buffer unfilled',
    'by extents',
    /did not fill its buffer/,
    ({ source }) =>
      withReaders(source, (reader) => ({
        read: async (buffer, offset) => (offset === 300 * 1024 ? undefined : reader.read(buffer, offset)),
      })),
  ],
  [
    'misses a change',
    'incremental syncs',
    /replica of disk \d has wrong bytes/,
    ({ source }) =>
      withReaders(source, (reader) => ({
        changesSince: (token) => reader.changesSince(token).then(allButLast),
      })),
  ],
  [
    'says "no changes" for an unknown token',
    'by extents',
    /token that it never gave/,
    ({ source }) =>
      withReaders(source, (reader) => ({
        changesSince: async (token) => (await reader.changesSince(token)) ?? Readable.from([]),
      })),
  ],
  [
    'reads the live disk',
    'later writes',
    /read after later writes has wrong bytes/,
    ({ source, machine }) => withReaders(source, () => machine.disks[0].reader()),
  ],
  [
    'never deletes its snapshots',
    'incremental syncs',
    /leaked: snapshot/,
    () => ({ deleteResource: async () => {} }),
  ],
  [
    'journals after creating',
    'a first sync survives a crash',
    /crash at .*create snapshot.*leaked: snapshot/,
    ({ source }) => trackingLate('createSnapshot', source),
  ],
  [
    'deletes by a detail and not by its tag',
    'only its own',
    /other ids, these are lost/,
    ({ source }) => trackingLate('createSnapshot', source),
  ],
  [
    'stores its password',
    'only its own',
    /holds a secret/,
    ({ source }) => ({
      secrets: () => ['hunter2'],
      createSnapshot: async (...call) => ({
        ...(await source.createSnapshot(...call)),
        details: { url: 'x?p=hunter2' },
      }),
    }),
  ],
  [
    'only pretends to shut down',
    'a cutover reads',
    /not powered off/,
    ({ source }) => ({ power: { ...source.power, shutdown: async () => {} } }),
  ],
  [
    'calls a guest stopped while it shuts down',
    'a slow guest is not stopped',
    /still shutting down counts as stopped/,
    ({ source }) => {
      let isAsked = false;
      const shutdown = (...call) => {
        isAsked = true;
        return source.power.shutdown(...call);
      };
      return {
        power: { ...source.power, shutdown },
        getVm: async (name) => ({ ...(await source.getVm(name)), ...(isAsked && { powerState: 'stopped' }) }),
      };
    },
  ],
  [
    'cannot start a guest that went off late',
    'left to cleanup',
    /slow guest is not running/,
    ({ source }) => ({ power: { ...source.power, start: async () => {} } }),
  ],
])('a source that %s is caught', async (_, title, message, sabotage) => {
  const suite = sourceSuite((request) => {
    const fixture = memorySource(request);
    return { ...fixture, source: { ...fixture.source, ...sabotage(fixture) } };
  });
  await expect(run(suite, title)).rejects.toThrow(message);
});

test.each([
  [
    'claims that dirty volumes are zeroed',
    'is zero if it says so',
    /claims to be zeroed has wrong bytes/,
    ({ target }) => ({
      createVolume: async (...call) => ({ ...(await target.createVolume(...call)), zeroed: true }),
    }),
  ],
  [
    'takes no real snapshot',
    'each restore point',
    /Deployed disk 0 has wrong bytes/,
    () => ({ snapshotVolume: async ({ id }) => ({ id, details: {} }) }),
  ],
  [
    'puts the disks in another order',
    'each restore point',
    /Deployed disk 0 is missing or too small/,
    ({ target }) => ({
      createVm: (request, context) =>
        target.createVm({ ...request, volumes: request.volumes.toReversed() }, context),
    }),
  ],
  [
    'starts a machine unasked',
    'each restore point',
    /was not to start runs/,
    ({ target }) => ({
      createVm: (...call) => target.createVm(...call).then((vm) => target.startVm(vm).then(() => vm)),
    }),
  ],
  [
    'creates something in its check',
    'create nothing',
    /After a check, these have leaked/,
    ({ platform }) => ({ check: async () => platform.addMachine('probe', []).vm.concerns }),
  ],
  [
    'leaks a clone whose reply is lost',
    'a deployment survives a lost-reply',
    /create volume.*leaked: volume/,
    ({ target }) => trackingLate('cloneSnapshot', target),
  ],
  [
    'hides a failed deletion',
    'a removal survives a refusal',
    /refusal at .*delete .*leaked/,
    ({ target }) => ({ deleteResource: (...call) => target.deleteResource(...call).catch(() => {}) }),
  ],
  [
    'fails on what was never created',
    'a first sync survives a refusal',
    /Could not delete/,
    ({ target, platform }) => ({
      deleteResource: (resource, context) =>
        platform.inventory().join().includes(resource.id)
          ? target.deleteResource(resource, context)
          : Promise.reject(new Error('404')),
    }),
  ],
  [
    'gives one stamp whatever is written',
    'a stamp changes',
    /After a write, the stamp/,
    () => ({ stampOf: async () => ({ stamp: 'same' }) }),
  ],
  [
    'counts snapshots in its stamp',
    'a stamp changes',
    /when a snapshot is deleted/,
    ({ platform }) => ({ stampOf: async () => ({ stamp: String(platform.inventory()) }) }),
  ],
  [
    'loses the mark of a machine',
    'by its mark alone',
    /not found exactly once/,
    () => ({ markVm: async () => {} }),
  ],
  [
    'calls a deleted machine stopped',
    'by its mark alone',
    /A deleted machine has a state/,
    ({ target }) => ({ powerStateOf: async (vm) => (await target.powerStateOf(vm)) ?? 'stopped' }),
  ],
  [
    'forks a grown disk without its data',
    'a disk that grows',
    /sent again/,
    ({ target }) => ({ forkVolume: target.createVolume }),
  ],
  [
    'forgets to stamp later writes',
    'gives no wrong disk',
    /Deployed disk 0 has wrong bytes/,
    () => ({ stampOf: async () => ({ stamp: 'same' }) }),
  ],
  [
    'finds no marked machine',
    'deletes no marked machine',
    /older state was put back, these are lost: machine/,
    () => ({ findMarkedVms: async () => [] }),
  ],
])('a target that %s is caught', async (_, title, message, sabotage) => {
  const suite = targetSuite((request) => {
    const fixture = memoryTarget(request);
    return { ...fixture, target: { ...fixture.target, ...sabotage(fixture) } };
  });
  await expect(run(suite, title)).rejects.toThrow(message);
});

const untilFlush = (writer, queue = []) => ({
  write: async (data, offset) => void queue.push(() => writer.write(data, offset)),
  zero: async (range) => void queue.push(() => writer.zero(range)),
  flush: async () => void (await Promise.all(queue.splice(0).map((change) => change()))),
});

test.each([
  ['ignores zeroing', 'over old data', /The copy has wrong bytes/, () => ({ zero: async () => {} })],
  ["keeps the caller's buffer", 'a flush makes them last', /flushed disk has wrong bytes/, untilFlush],
  [
    'drops what passes the end',
    'a flush makes them last',
    /past the end did not fail/,
    (writer) => ({
      write: (data, offset) => writer.write(data.subarray(0, writer.sizeBytes - offset), offset),
    }),
  ],
])('a transport that %s is caught', async (_, title, message, sabotage) => {
  const suite = transportSuite((content) => {
    const fixture = memoryTransport(content);
    const openWriter = (disk) =>
      fixture.transport.openWriter(disk).then((writer) => ({ ...writer, ...sabotage(writer) }));
    return { ...fixture, transport: { ...fixture.transport, openWriter } };
  });
  await expect(run(suite, title)).rejects.toThrow(message);
});
