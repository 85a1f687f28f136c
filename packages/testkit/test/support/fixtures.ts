import { DroverError } from '@drover/core';
import { MemoryDisk, MemoryPlatform } from '@drover/testkit';
import { slowShutdown } from '../../../../test/support/slow-guest.js';

const untilAborted = (work, signal) =>
  new Promise((resolve, reject) => {
    signal.addEventListener('abort', () => reject(signal.reason));
    work.then(resolve);
  });

export function memorySource({ disks, gate }) {
  const platform = new MemoryPlatform(gate);
  const machine = platform.addMachine(
    'web',
    disks.map((content) => MemoryDisk.from(content)),
  );
  const source = platform.source();
  const { shutdown } = source.power;
  let slow: ReturnType<typeof slowShutdown> | undefined;
  source.power.shutdown = async (id, context) => {
    if (slow?.hear()) await untilAborted(slow.ended, context.signal);
    else await shutdown(id, context);
  };
  return {
    platform,
    machine,
    source,
    slowGuest() {
      slow = slowShutdown(() => Object.assign(machine.vm, { powerState: 'stopped' }));
      return slow;
    },
    vm: 'web',
    write: (disk, offset, data) => void machine.disks[disk].write(data, offset),
    inventory: () => platform.inventory(),
  };
}

export function memoryTarget({ gate }) {
  const platform = new MemoryPlatform(gate);
  return {
    platform,
    target: platform.target(),
    openDisks: ({ id }) => platform.machine(id).disks.map((disk) => disk.reader()),
    deleteVm: (vm) => platform.deleteMachine(vm),
    isRunning: ({ id }) => platform.machine(id).vm.powerState === 'running',
    inventory: () => platform.inventory(),
  };
}

export function memoryTransport(content) {
  const disk = MemoryDisk.from(content);
  const find = (name) =>
    name === 'disk' ? Promise.resolve(disk) : Promise.reject(new DroverError('NOT_FOUND', 'No such disk.'));
  const transport = {
    openReader: async (name) => (await find(name)).reader(),
    openWriter: async (name) => (await find(name)).writer(),
    close: async () => {},
  };
  return { transport, disk: 'disk', missingDisk: 'other', content: () => disk.read() };
}
