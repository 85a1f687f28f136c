import { createReplica } from '@drover/core';
import { MemoryPlatform, memoryStore } from '@drover/testkit';
import { expect } from 'vitest';

export const plain = { morph: false };

/** A replica of the machine `web`. `warnings` and `notes` give its notices, and `concerns` the messages of a check. */
export function replicaBetween(source, target, more = {}) {
  const events = [];
  const store = more.store ?? memoryStore();
  const onEvent = (event) => events.push(event);
  const replica = createReplica({
    source,
    target,
    vm: 'web',
    store,
    retry: { attempts: 1 },
    onEvent,
    ...more,
  });
  const messages = (list, severity) =>
    list.filter((each) => each.severity === severity).map(({ message }) => message);
  return {
    ...{ replica, store, events },
    concerns: async (severity, deploy = plain) =>
      messages((await replica.check({ deploy })).concerns, severity),
    warnings: () => messages(events, 'warning'),
    notes: () => messages(events, 'info'),
  };
}

export function expectSameDisks(actual, expected) {
  expect(actual.map((disk, index) => disk.differences(expected[index]))).toEqual(expected.map(() => []));
}

/** {@link replicaBetween} a source and memory. `contentsNow` gives what the source's disks hold. */
export function replicaIntoMemory(source, contentsNow, more = {}) {
  const peer = new MemoryPlatform();
  const between = replicaBetween(source, peer.target(), more);
  const copies = async () => peer.machine((await between.replica.deploy(plain)).vm.id).disks;
  return {
    ...between,
    copies,
    expectReplicated: async (expected = contentsNow()) => expectSameDisks(await copies(), expected),
    /** Syncs, and says of each disk whether change tracking was used. */
    syncTracked: async () => (await between.replica.sync()).disks.map(({ tracked }) => tracked),
  };
}
