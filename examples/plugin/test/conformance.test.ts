import { sourceSuite, targetSuite } from '@drover/testkit';
import { describe, test } from 'vitest';
import { acmeSource, acmeTarget } from '../src/index.js';
import { startSimulator } from './simulator.js';

const source = sourceSuite(async ({ disks, gate }) => {
  const { platform, connection, close } = await startSimulator(gate);
  const { id, name, volumes } = platform.addGuest('web', disks);
  return {
    source: acmeSource({ connection }),
    vm: name,
    write: (disk, offset, data) => void platform.disk(volumes[disk]?.id ?? '').write(data, offset),
    slowGuest: () => platform.slowDown(id),
    inventory: platform.inventory,
    close,
  };
});

const target = targetSuite(async ({ gate }) => {
  const { platform, connection, close } = await startSimulator(gate);
  return {
    target: acmeTarget({ connection }),
    openDisks: (vm) => platform.machine(vm.id).volumes.map(({ id }) => platform.disk(id).reader()),
    isRunning: (vm) => platform.machine(vm.id).running,
    deleteVm(vm) {
      const { volumes } = platform.machine(vm.id);
      platform.machines.delete(vm.id);
      for (const { id } of volumes) platform.deleteVolume(id);
    },
    inventory: platform.inventory,
    close,
  };
});

describe.each(Object.entries({ source, target }))('the %s conforms', (_, suite) => {
  for (const { name, run } of suite) test(name, run, 10 * 60_000);
});
